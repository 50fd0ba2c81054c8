"""Fixed families of functions, their tensor products, and neural dictionaries."""
