"""What surrounds a call: the user's own code, the random streams, and torch's defaults."""
