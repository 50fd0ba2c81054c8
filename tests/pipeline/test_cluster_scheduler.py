import json

import numpy as np
import pytest
import xarray as xr

from koopspec.pipeline.config import Reading
from koopspec.pipeline.stages import MEANS_VARIABLE
from koopspec.pipeline.stages.spectra import modes
from koopspec.pipeline.stages.sst import anomalies, eofs, field
from tests.climate.generated import dataset, saved, temperatures
from tests.modes.generated import waves
from tests.pipeline.running import local_cluster


@pytest.mark.long
def test_a_distributed_cluster_gives_the_same_eofs_and_modes_as_threads(tmp_path, monkeypatch):
    path = saved(dataset(temperatures()), tmp_path / "sst.nc")
    np.save(tmp_path / "a.npy", waves(np.random.default_rng(0), 60, 900)[0])
    options = Reading(files=[str(tmp_path / "a.npy")]).model_dump()
    with local_cluster(1) as cluster:
        for name, scheduler in (("local", "threads"), ("cluster", cluster.scheduler_address)):
            monkeypatch.setenv(MEANS_VARIABLE, json.dumps({"scheduler": scheduler}))
            stores = [tmp_path / name / f"{stage}.zarr" for stage in ("field", "anomalies", "eofs")]
            field.run(stores[0], [], str(path), "test", {})
            anomalies.run(stores[1], stores[0], 0.0, 0.1)
            eofs.run(stores[2], stores[1], 3)
            modes.run(*(tmp_path / name / f for f in ("m.csv", "modes.zarr", "s.zarr")), options)
        assert cluster.scheduler.n_tasks > 0
    for store in ("eofs.zarr", "modes.zarr"):
        both = (xr.open_zarr(tmp_path / name / store) for name in ("local", "cluster"))
        xr.testing.assert_allclose(*both)
