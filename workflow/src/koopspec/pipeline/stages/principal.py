"""Learn the principal eigenfunctions of an experiment's leading model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from koopspec.pipeline.stages.stored_fit import open_fit
from koopspec.principal.finding import find_principal, principal_exponents
from koopspec.rates.exponents import Exponents
from koopspec.stores.store import write_store
from koopspec.stores.variables import result_of
from koopspec.training.settings import RunOptions


def learn(
    store: Path,
    snapshots: Path,
    fit: Path,
    dictionary: dict[str, Any],
    periodic: list[int],
    steps: int,
    seed: int,
    device: str,
    checkpoint: str,
) -> None:
    """Learn and store the principal eigenfunctions, of which the others are products.

    There is one for each of the fit's cycles and decays, and for the slowest rate of each stable
    equilibrium. `steps` is the length of a network's training. `dictionary` and `periodic`, the
    coordinates that are angles, serve to reopen the fit.
    """
    stored = open_fit(fit, snapshots, dictionary, periodic, seed)
    rates = principal_exponents(result_of(Exponents, "rates", stored.dataset))
    run = RunOptions(device, checkpoint, progress=False)
    principal = find_principal(
        stored.train,
        stored.test,
        stored.koopman,
        stored.forecaster,
        rates,
        steps,
        seed,
        run,
        stored.periods,
    )
    principal = replace(principal, layout=stored.with_names(principal.layout))
    write_store(store, principal.to_dataset(), "principal", {"steps": steps}, seed)
