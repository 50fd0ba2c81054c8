"""Checks of the arrays and sizes that users give."""
