"""Fitting, the model, its readout, and its judgement on held-out data."""
