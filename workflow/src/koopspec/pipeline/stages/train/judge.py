"""Decide which of a fit's eigenpairs are trusted, so that another tolerance retrains nothing."""

from dataclasses import asdict
from pathlib import Path

from koopspec.io.store import read_store, write_store
from koopspec.models.model import from_dataset


def run(output: Path, fit: Path, tolerance: float, confidence: float) -> None:
    store = read_store(fit, "model")
    model = from_dataset(store).judged(tolerance, confidence)
    store["residual_upper"].values[:] = model.residual_upper
    store["scores"].values[store.attrs["scores"].index("trusted")] = model.trusted.sum()
    store.attrs["training"] = asdict(model.training)
    settings = store.attrs["settings"]
    settings["training"] |= {"tolerance": tolerance, "confidence": confidence}
    write_store(output, store, "model", settings, model.seed)
