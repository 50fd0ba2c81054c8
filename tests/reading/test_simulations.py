"""LAMMPS logs and GROMACS's .xvg files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.reading.files.readers import ReadOptions, read_record

WAVE = np.sin(np.arange(200) / 3).round(5)
QUANTITIES = {"Temp": 1 + WAVE, "Press": (WAVE**2).round(5), "Volume": 9 + WAVE[::-1]}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "out").write_text(text)
        return read_record([tmp_path / "out"], ReadOptions(**options))

    return read


def run(first, last, names=("Temp", "Press"), command="run 100", inside=""):
    """A run from one row of QUANTITIES to another, with 25 steps between rows."""
    lines = [
        f"{25 * row} {' '.join(str(QUANTITIES[name][row]) for name in names)}\n"
        for row in range(first, last + 1)
    ]
    lines.insert(2, inside)
    return (
        f"{command}\nPer MPI rank memory allocation (min/avg/max) = 4 | 4 | 4 Mbytes\n"
        f"Step {' '.join(names)}\n{''.join(lines)}Loop time of 1.1 on 1 procs for 100 steps\n\n"
        "Histogram: 1 0 0 0\n"
    )


STATISTICS = "Minimization stats:\n  Energy initial, next-to-last, final =\n  -1.5 -2.5 -2.5\n"


@pytest.mark.parametrize("command", ["minimize 1e-4 1e-6 100 1000", ""])
def test_a_minimisation_is_named_and_is_no_dynamics(read, command):
    record = read(run(0, 99, command=command) + STATISTICS + run(99, 150))
    assert_array_equal(record.values[:, 0], QUANTITIES["Temp"][99:151])
    assert (record.dt, record.names) == (25, ["Temp", "Press"])
    assert "Not read: the minimisation on line 3." in record.notes


def test_a_log_without_dynamics_says_so(read):
    with pytest.raises(ks.InputError, match="no table of dynamics"):
        read(run(0, 99) + STATISTICS)


@pytest.mark.parametrize(
    "inside",
    [
        "WARNING: Bond/angle/dihedral extent > half of periodic box length (domain.cpp:936)\n",
        "WARNING: Lost atoms\n",
        "SHAKE stats (type/ave/delta) on step 25\n  4 1.111 1.4e-05\n",
    ],
)
def test_messages_within_a_run_cost_no_rows(read, inside):
    record = read(run(0, 59, inside=inside))
    assert_array_equal(np.squeeze(record.paths)[:, 0], QUANTITIES["Temp"][:60])
    assert any("not rows of its table: 6" in note for note in record.notes)


def test_a_changed_thermo_style_keeps_every_row_of_the_shared_columns(read):
    text = run(0, 30) + run(30, 99, ("Volume", "Press", "Temp"))
    record = read(text)
    assert record.names == ["Press", "Temp"]
    assert_array_equal(np.squeeze(record.paths)[:, 1], QUANTITIES["Temp"][:100])
    assert "only some runs have them: Volume." in record.cautions[0]
    assert_array_equal(read(text, columns=["Volume"]).values[:, 0], QUANTITIES["Volume"][30:100])


@pytest.mark.parametrize(
    "rest", [run(0, 39), run(59, 62, command="minimize 0 0 9 9") + STATISTICS + run(62, 101)]
)
def test_a_reset_of_the_step_or_a_minimisation_starts_a_trajectory(read, rest):
    record = read(run(0, 59) + rest)
    assert (np.bincount(record.runs).tolist(), record.dt) == ([60, 40], 25)


def test_a_changed_timestep_is_warned_of(read):
    record = read("timestep 0.5\n" + run(0, 30) + "timestep 2\n" + run(30, 60))
    assert "timestep differs between the runs (0.5, 2)" in record.cautions[0]


AXES = '@ xaxis label "Time (ps)"\n@ yaxis label "r (nm)"\n'
LEGENDS = '@ s0 legend "near"\n@ s1 legend "far"\n'


def points(values, kind="xy", extra=""):
    rows = "".join(f"{row / 2} {value}{extra}\n" for row, value in enumerate(values))
    return f"@target G0.S0\n@type {kind}\n{rows}&\n"


def test_one_set_may_have_a_type_and_an_end(read):
    record = read("@version 50125\n" + AXES + points(WAVE))
    assert (record.names, record.dt, record.unit) == (["r (nm)"], 0.5, "ps")
    assert_array_equal(record.values[:, 0], WAVE)


@pytest.mark.parametrize("labels", [AXES + LEGENDS, AXES, ""])
def test_sets_on_one_axis_are_columns(read, labels):
    record = read(labels + points(WAVE) + points(WAVE**2))
    assert record.dt == 0.5
    assert_allclose(record.paths, [np.column_stack([WAVE, WAVE**2])])
    assert (record.names == ["near", "far"]) == (LEGENDS in labels)


def test_sets_of_unequal_length_are_runs_unless_their_legends_differ(read):
    sets = points(WAVE) + points(WAVE[:150] ** 2)
    assert [len(path) for path in read(AXES + sets).paths] == [200, 150]
    assert np.isnan(read(AXES + LEGENDS + sets).values).sum(axis=0).tolist() == [0, 50]
    assert len(read(AXES + LEGENDS + sets, columns=["far"])) == 150


def test_the_error_bars_of_a_set_are_no_state(read):
    record = read(AXES + points(WAVE, "xydy", " 0.1"))
    assert record.names == ["r (nm)"]
    assert "xydy" in record.cautions[0]


def test_a_bad_cell_in_a_later_set_is_reported_with_its_line(read):
    with pytest.raises(ks.InputError, match="line 218 has 'oops'"):
        read(AXES + points(WAVE) + points([*WAVE[:10], "oops", *WAVE[11:]]))
