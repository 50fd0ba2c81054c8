"""Arrays, pandas and xarray objects as records, and results laid out as they were."""
