"""Networks and classical decoders. They know nothing of Hydra, Lightning or files."""
