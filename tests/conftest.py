import os
from pathlib import Path

# Tests run two at a time, and small matrices gain nothing from threads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# No test downloads a record, and nor does any process that a test starts.
os.environ["KOOPSPEC_OFFLINE"] = "1"
# The path is absolute because tests change their folder.
REAL_DATA = Path(os.environ.get("KOOPSPEC_TEST_DATA") or Path(__file__).parents[2] / "shared/data")
os.environ["KOOPSPEC_TEST_DATA"] = str(REAL_DATA.expanduser().absolute())

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def observations():
    """The folder of real NOAA, Met Office and NASA files, which the project does not ship."""
    folder = Path(os.environ["KOOPSPEC_TEST_DATA"])
    if not folder.is_dir():
        pytest.skip(f"no real observations in {folder}; set KOOPSPEC_TEST_DATA")
    return folder


@pytest.fixture
def noaa(monkeypatch):
    from tests.climate.noaa import serve

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serve() as server:
        yield server
