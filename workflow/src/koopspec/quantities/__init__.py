"""Units of time, time zones, and numbers in words."""
