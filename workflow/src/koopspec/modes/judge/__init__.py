"""From the terms of a fit to modes with intervals."""
