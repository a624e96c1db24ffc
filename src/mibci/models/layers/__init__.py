"""Layers that several networks share, and the fast forms of layers."""
