"""Fits, their judgement, and El Niño forecasts."""
