"""Samples as they come, estimates in order: time, gating and recovery."""
