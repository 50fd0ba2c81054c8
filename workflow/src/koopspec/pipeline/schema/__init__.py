"""The parts that the config is built of: its kinds of value, its dictionaries and its sources."""
