"""What is on disk: tables, arrays, gridded files and the Zarr store."""
