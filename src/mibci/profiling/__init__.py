"""What a model costs in size, arithmetic, memory and time."""
