"""Snapshot pairs and their splits, ODE systems, and readers of tables and arrays."""
