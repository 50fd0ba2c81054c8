"""What surrounds a call: the user's own code, and torch's defaults."""
