"""`find_modes`: the cycles and decays of a measured record, with intervals. No torch."""
