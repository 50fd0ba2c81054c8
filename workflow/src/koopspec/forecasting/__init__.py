"""Free runs of a model, the choice of how to make them, and their bands."""
