"""Zarr stores that are whole or absent, and the readers of those of earlier releases."""
