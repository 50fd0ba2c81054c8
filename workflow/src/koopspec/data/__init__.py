"""What is held in memory: records, snapshot pairs, their splits, and simulated systems."""
