"""The OISST download, anomalies, Niño 3.4 and El Niño forecasts."""
