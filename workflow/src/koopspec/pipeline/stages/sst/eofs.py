"""EOFs, PCs and, where the region holds its box, the Niño 3.4 index."""

import logging
from pathlib import Path

from koopspec.climate.eofs import eofs
from koopspec.climate.nino import covers_nino34, nino34
from koopspec.io.store import write_store
from koopspec.pipeline.stages.gridded import read_field, scheduler

log = logging.getLogger(__name__)


def run(output: Path, anomalies: Path, modes: int) -> None:
    with scheduler():
        anomaly = read_field(anomalies)
        result = eofs(anomaly, modes)
        if covers_nino34(anomaly):
            result["nino34"] = nino34(anomaly).drop_attrs(deep=False)
        write_store(output, result.compute(), "eofs", {"modes": modes})
    shares = result["explained_variance_ratio"].values[:5]
    log.info("%d PCs hold %.1f%% of the variance.", len(shares), 100 * shares.sum())
