"""Snapshot pairs as plain arrays: their order, splits, scaling, resampling and simulation."""
