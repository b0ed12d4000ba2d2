"""Bags and tables in, samples out."""
