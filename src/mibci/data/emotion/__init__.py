"""Emotion data sets, read from the folder that a licensed user has."""
