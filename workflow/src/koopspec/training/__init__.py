"""Objectives, optimisers, the training loop, checkpoints and devices."""
