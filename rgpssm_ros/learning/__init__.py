"""One filter on one plant: predict, correct, adapt, forecast."""
