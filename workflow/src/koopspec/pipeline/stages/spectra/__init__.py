"""Pseudospectra, and the modes of a record."""
