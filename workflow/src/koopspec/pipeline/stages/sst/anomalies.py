"""Anomalies against the climatology of all months but the last `test_fraction`."""

import logging
from pathlib import Path

from koopspec.climate.eofs import anomalies, base_months, describe_cells
from koopspec.pipeline.stages.gridded import read_field, scheduler, write_field

log = logging.getLogger(__name__)


def run(output: Path, field: Path, test_fraction: float, max_missing: float) -> None:
    with scheduler():
        monthly = read_field(field)
        anomaly = anomalies(monthly, base_months(monthly, test_fraction), max_missing)
        write_field(output, anomaly, {"test_fraction": test_fraction, "max_missing": max_missing})
    log.info(describe_cells(anomaly.attrs))
