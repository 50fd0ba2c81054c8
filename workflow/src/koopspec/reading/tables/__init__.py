"""From cells to a record, for files and DataFrames alike: layout, numbers, times and roles."""
