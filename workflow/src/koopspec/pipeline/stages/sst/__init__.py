"""From the download to the snapshots of the SST experiments."""
