"""Dictionaries with nothing to train."""
