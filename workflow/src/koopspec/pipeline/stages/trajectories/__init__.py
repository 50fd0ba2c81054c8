"""Snapshots from simulations and from users' files."""
