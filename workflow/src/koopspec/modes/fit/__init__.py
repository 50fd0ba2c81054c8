"""The exact likelihood of a trend, waves and noise."""
