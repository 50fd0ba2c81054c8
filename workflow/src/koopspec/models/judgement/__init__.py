"""What held-out data say of a model: residuals, the test over several steps, and rates."""
