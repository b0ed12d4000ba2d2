"""A recording in, settings out."""
