"""Gridded files, the OISST download, anomalies, EOFs and Niño 3.4."""
