"""Notices a sensor that is wrong, not noisy."""
