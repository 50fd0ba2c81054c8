"""HDF5 files: what they hold, the step that they state, and which datasets are the record."""
