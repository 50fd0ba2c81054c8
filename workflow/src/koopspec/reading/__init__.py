"""Tables, files, gridded data, and pandas and xarray objects all become one `Record`."""
