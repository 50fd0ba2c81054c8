"""MATLAB cell arrays of runs, in the layouts that people save."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from koopspec.reading.files.readers import ReadOptions, read_record

TIMES = 0.5 * np.arange(40)
X, V = np.random.default_rng(0).normal(size=(2, 3, 40, 2))


def cell(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        savemat(tmp_path / "a.mat", content)
        return read_record([tmp_path / "a.mat"], ReadOptions(**options))

    return read


@pytest.mark.parametrize("lay_out", [np.asarray, np.transpose])
def test_every_series_of_a_run_is_read_and_the_rest_is_named(read, lay_out):
    rows = [[TIMES, x, v.T, 7.0] for x, v in zip(X, V, strict=True)]
    record = read({"runs": lay_out(cell(rows)), "title": "trial"})
    assert (record.dt, record.cautions) == (0.5, [])
    assert_array_equal(record.paths, np.concatenate([X, V], axis=2))
    assert "Not read: title." in record.notes
    assert any(note.endswith("not series of its length: 4.") for note in record.notes)


@pytest.mark.parametrize(("values", "doubts"), [(X[0], 0), (X[0].T, 0), (X[0, :, 0], 1)])
def test_a_single_row_of_times_and_values_is_one_run(read, values, doubts):
    record = read({"run": cell([[TIMES, values]])})
    assert (record.dt, record.trajectories, len(record.cautions)) == (0.5, 1, doubts)
    assert_array_equal(record.values[:, 0], X[0, :, 0])


def test_curves_of_growth_are_runs_though_the_first_rises(read):
    curves = [start * np.exp(0.1 * TIMES) for start in (1, 2, 3)]
    record = read({"runs": cell([curves])})
    assert_array_equal(np.squeeze(record.paths), curves)
    assert "rises as times do" in record.cautions[0]


@pytest.mark.parametrize("times", [{"t": TIMES}, {"Time_all": cell([[TIMES] * 3])}])
@pytest.mark.parametrize("options", [{}, {"variable": "runs"}])
def test_times_beside_the_cell_array_are_used(read, times, options):
    record = read({"runs": cell([X])} | times, **options)
    assert (record.dt, record.cautions) == (0.5, [])
    assert_array_equal(record.paths, X)


def test_times_that_do_not_fit_the_runs_are_named(read):
    record = read({"runs": cell([X]), "t": TIMES[:30]})
    assert record.cautions == ["Not read, as these times are not as long as each run of runs: t."]


def test_a_cell_array_may_be_the_field_of_a_struct(read):
    record = read({"data": {"runs": cell([X]), "t": TIMES}})
    assert (record.dt, record.trajectories) == (0.5, 3)


def test_short_wide_runs_keep_time_down_their_rows_with_a_doubt(read):
    runs = np.random.default_rng(1).normal(size=(5, 10, 12))
    record = read({"runs": cell([runs])})
    assert_array_equal(record.paths, runs)
    assert "10 times of 12 columns" in record.cautions[0]
    assert_array_equal(read({"runs": cell([runs])}, transpose=True).paths, runs.swapaxes(1, 2))


@pytest.mark.parametrize("lay_out", [np.asarray, np.transpose])
def test_times_or_unequal_lengths_settle_the_axis_of_time(read, lay_out):
    runs = np.random.default_rng(1).normal(size=(3, 10, 12))
    timed = read({"runs": cell([[TIMES[:10], lay_out(run)] for run in runs])})
    ragged = read({"runs": cell([[lay_out(runs[0]), lay_out(runs[1, :9])]])})
    assert_array_equal(timed.paths, runs)
    assert_array_equal(ragged.paths[1], runs[1, :9])
    assert timed.cautions == ragged.cautions == []


@pytest.mark.parametrize("others", [[["x", "y"]], [["x", 1.0], ["y", 2.0]], [[np.empty(0)] * 2]])
def test_a_cell_array_without_series_is_named(read, others):
    record = read({"x": X[0], "labels": cell(others)})
    assert_array_equal(record.values, X[0])
    assert "labels (a cell array)" in record.cautions[0]
