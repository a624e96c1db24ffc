"""What happens to a cut trial before a model sees it."""
