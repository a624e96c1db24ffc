"""Faster ways to compute braindecode's layers, from the same parameters and buffers."""
