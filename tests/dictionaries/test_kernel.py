import numpy as np
import pytest
from numpy.testing import assert_array_equal

import koopspec as ks
from tests.examples import snapshots


@pytest.mark.parametrize("kernel", ["gaussian", "laplacian", "matern"])
def test_each_kernel_finds_van_der_pols_frequency_and_is_stored(kernel, tmp_path):
    data = snapshots("vanderpol", 30, 200, 0.1, 3)
    model = ks.fit(data, ks.Kernel(30, kernel))
    # An eigenvalue of a limit cycle lies within its held-out residual of the true one.
    distances = np.abs(model.eigenvalues - np.exp(0.1j * 0.94296))
    nearest = distances.argmin()
    assert distances[nearest] < model.residual_upper[nearest] < 0.1
    model.save(tmp_path / "model.zarr")
    assert_array_equal(ks.load(tmp_path / "model.zarr").lift(data.x[:9]), model.lift(data.x[:9]))
