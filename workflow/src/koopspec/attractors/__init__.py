"""Attractors of the learned step: their kinds, exponents, phases and amplitudes."""
