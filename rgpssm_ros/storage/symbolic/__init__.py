"""The learned model as CasADi functions."""
