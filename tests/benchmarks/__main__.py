"""`make bench`, or `make bench ARGS="epoch eofs"`: print each measurement from one run."""

import sys
from importlib import import_module

from tests.benchmarks.harness import unless_missing

BENCHMARKS = (
    *("principal", "attractors", "forecasts", "drift", "rates", "error_rates", "noisy"),
    *("refined", "inputs", "operators", "dictionaries", "pictures"),
    *("modes", "waveforms", "changing", "guards", "records", "stars"),
    *("long_records", "wide", "peers"),
    *("epoch", "pseudospectrum", "time_to_loss", "eofs", "million", "commands", "first_run"),
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(
            f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}."
        )
    for name in sys.argv[1:] or BENCHMARKS:
        module = import_module(f"tests.benchmarks.{name}")
        print(f"\n{name}: {module.__doc__}", flush=True)
        for line in unless_missing(module.run()):
            print(f"  {line}", flush=True)
