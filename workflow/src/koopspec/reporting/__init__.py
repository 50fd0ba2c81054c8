"""Verdicts, tables, figures and the HTML page."""
