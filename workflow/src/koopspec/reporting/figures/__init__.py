"""Whole figures: pictures laid out on a page, and saved."""
