"""Principal eigenfunctions: phase, amplitude, basins, conserved quantities, slow coordinates."""
