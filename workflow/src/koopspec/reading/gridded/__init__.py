"""NetCDF and Zarr: axes, calendars, regions and fields."""
