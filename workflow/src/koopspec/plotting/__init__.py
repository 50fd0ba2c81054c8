"""One function for each picture. Each takes `ax` and returns it."""
