"""Every stored format. Opening one runs no code."""
