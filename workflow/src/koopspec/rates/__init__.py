"""The exponents that may be claimed of a system. Each kind of evidence has a file."""
