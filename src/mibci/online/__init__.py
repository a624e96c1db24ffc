"""Trained models in use: exported decoders, live streams and cues."""
