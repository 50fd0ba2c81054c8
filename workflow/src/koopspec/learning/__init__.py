"""Objectives, the training loop, models, forecasts and held-out scores."""
