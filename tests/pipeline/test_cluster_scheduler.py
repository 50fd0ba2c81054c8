import numpy as np
import pytest
import xarray as xr

from koopspec.pipeline.config import Reading
from koopspec.pipeline.stages import RUNTIME, modes, sst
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
            monkeypatch.setitem(RUNTIME, "scheduler", scheduler)
            stores = [tmp_path / name / f"{stage}.zarr" for stage in ("field", "anomalies", "eofs")]
            sst.make_field(stores[0], [], str(path), "test", {})
            sst.make_anomalies(stores[1], stores[0], 0.0, 0.1)
            sst.make_eofs(stores[2], stores[1], 3)
            modes.search(*(tmp_path / name / f for f in ("m.csv", "modes.zarr", "s.zarr")), options)
        assert cluster.scheduler.n_tasks > 0
    for store in ("eofs.zarr", "modes.zarr"):
        both = (xr.open_zarr(tmp_path / name / store) for name in ("local", "cluster"))
        xr.testing.assert_allclose(*both)
