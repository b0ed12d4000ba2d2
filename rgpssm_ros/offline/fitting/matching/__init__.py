"""Finds the channels in a recording, and the settings that read them right."""
