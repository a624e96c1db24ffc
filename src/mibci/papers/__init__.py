"""The papers' tables: their cells, how they are trained and filled, and the verdicts on their claims."""
