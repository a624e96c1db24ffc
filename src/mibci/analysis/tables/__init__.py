"""The papers' tables: their YAML files, their cells, and how they are filled and laid out."""
