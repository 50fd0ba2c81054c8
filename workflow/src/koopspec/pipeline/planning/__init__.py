"""The parts of the plan: dictionaries, sweeps, SST, El Niño, and the comparison with the paper."""
