"""The two programs: arguments in, text out."""
