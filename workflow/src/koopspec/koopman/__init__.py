"""The Koopman matrix, its eigenpairs, and what held-out data say of them."""
