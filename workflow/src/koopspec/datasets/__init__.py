"""The public records that the examples and the benchmarks use.

The package holds a list of them, and none of the data. `fetch` downloads one from its source.

>>> import koopspec as ks
>>> ks.datasets.describe("sloshing").credit
'Bäuerlein and Avila 2021, by way of SSMLearn'
"""

from koopspec.datasets.catalogue import Source, describe, names
from koopspec.datasets.fetching import fetch

__all__ = ["Source", "describe", "fetch", "names"]
