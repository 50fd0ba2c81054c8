"""Dictionaries that are trained. Only their modules import torch."""
