"""A learned model as a value and as a file."""
