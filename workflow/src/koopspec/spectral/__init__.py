"""ResDMD on lifted matrices: the factor, eigenpairs, residuals and pseudospectra."""
