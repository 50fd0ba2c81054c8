"""A system's exponents, log λ: a file for each way to propose one, and `finding`, to test them."""
