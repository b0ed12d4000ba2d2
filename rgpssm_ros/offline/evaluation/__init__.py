"""Runs a recording and scores the forecasts."""
