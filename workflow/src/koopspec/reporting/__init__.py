"""Sentences, tables, whole figures and the HTML page."""
