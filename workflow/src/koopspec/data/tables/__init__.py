"""Tables in memory, from files or from pandas and xarray, and how they become records."""
