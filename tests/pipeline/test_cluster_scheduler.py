import json

import xarray as xr

from koopspec.pipeline.stages import MEANS_VARIABLE, anomalies, eofs, field
from tests.climate.generated import dataset, saved, temperatures
from tests.pipeline.running import local_cluster


def test_a_distributed_cluster_gives_the_same_eofs_as_threads(tmp_path, monkeypatch):
    path = saved(dataset(temperatures()), tmp_path / "sst.nc")
    with local_cluster(1) as cluster:
        for name, scheduler in (("local", "threads"), ("cluster", cluster.scheduler_address)):
            monkeypatch.setenv(MEANS_VARIABLE, json.dumps({"scheduler": scheduler}))
            stores = [tmp_path / name / f"{stage}.zarr" for stage in ("field", "anomalies", "eofs")]
            field.run(stores[0], [], str(path), "test", {})
            anomalies.run(stores[1], stores[0], 0.0, 0.1)
            eofs.run(stores[2], stores[1], 3)
        assert cluster.scheduler.n_tasks > 0
    xr.testing.assert_allclose(
        *(xr.open_zarr(tmp_path / name / "eofs.zarr") for name in ("local", "cluster"))
    )
