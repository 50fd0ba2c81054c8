"""LabVIEW measurement files, with each choice of headers and of time columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from koopspec.reading.files.readers import ReadOptions, read_record

STEP = 1 / 1024
NOISE = np.random.default_rng(0).normal(size=(600, 2))
VALUES = np.sin(np.arange(600)[:, None] / [3, 5]) + 0.02 * NOISE


def header(names, length, x_columns, origin=0.0, stamp=0.0, steps=None):
    separator = "\t\t" if x_columns == "Multi" else "\t"
    count = len(names)
    tags = {
        "Channels": [count],
        "Samples": [length] * count,
        "Date": ["2024/05/06"] * count,
        "Time": [f"09:18:{10 + stamp:.12f}"] * count,
        "X_Dimension": ["Time"] * count,
        "X0": [f"{origin:.16E}"] * count,
        "Delta_X": [f"{step:.6f}" for step in steps or [STEP] * count],
        "***End_of_Header***": [],
    }
    heading = ("\tX_Value\t" if x_columns == "Multi" else "\t").join(names)
    rows = [f"{tag}\t{separator.join(map(str, cells))}\t\n" for tag, cells in tags.items()]
    return "\t\n" + "".join(rows) + f"X_Value\t{heading}\tComment\n"


def rows(values, times, x_columns):
    lines = []
    for time, row in zip(times, values, strict=True):
        stamp = "" if x_columns == "No" else f"{time:.6f}"
        separator = f"\t{stamp}\t" if x_columns == "Multi" else "\t"
        lines.append(f"{stamp}\t{separator.join(f'{value:.6f}' for value in row)}\n")
    return "".join(lines)


def one_header(values, length, x_columns, times=None):
    times = STEP * np.arange(len(values)) if times is None else times
    return header("ab", length, x_columns) + rows(values, times, x_columns)


def many_headers(x_columns, origins, stamps):
    segments = zip(np.split(VALUES, 6), origins, stamps, strict=True)
    return "".join(
        header("ab", 100, x_columns, origin, stamp)
        + rows(values, origin + STEP * np.arange(100), x_columns)
        for values, origin, stamp in segments
    )


@pytest.fixture
def read(tmp_path):
    def read(body, spell=str, **options):
        top = "LabVIEW Measurement\t\nWriter_Version\t2\nTime\t09:18:09.7\n***End_of_Header***\t\n"
        (tmp_path / "a.lvm").write_text(spell(top + body))
        return read_record([tmp_path / "a.lvm"], ReadOptions(**options))

    return read


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(
    "spell", [str, lambda text: text.replace(".", ","), lambda text: text.replace("\t", ",")]
)
def test_segments_that_run_on_under_one_header_are_one_record(read, x_columns, spell):
    record = read(one_header(VALUES, 100, x_columns), spell)
    assert (record.names, record.unit) == (["a", "b"], "seconds")
    assert record.dt == pytest.approx(0.000977 if x_columns == "No" else STEP, rel=1e-5)
    assert_allclose(record.paths, [VALUES], atol=1e-6)


STARTS = 100 * STEP * np.arange(6)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(
    ("origins", "stamps"), [(STARTS, 0 * STARTS), (0 * STARTS, STARTS), (STARTS, STARTS)]
)
def test_segments_whose_headers_follow_on_are_one_record(read, x_columns, origins, stamps):
    record = read(many_headers(x_columns, origins, stamps))
    assert record.dt == pytest.approx(STEP, rel=1e-5)
    assert_allclose(record.paths, [VALUES], atol=1e-6)


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_a_time_that_starts_again_is_a_trajectory_and_one_that_leaps_a_gap(read, x_columns):
    assert read(many_headers(x_columns, 0 * STARTS, 5 * np.arange(6))).trajectories == 6
    paused = read(many_headers(x_columns, STARTS + 1.0 * (np.arange(6) > 2), STARTS))
    assert (paused.trajectories, paused.gaps) == (1, 1)


def test_a_time_column_that_starts_again_under_one_header_parts_the_recordings(read):
    assert read(one_header(VALUES, 100, "One", STEP * (np.arange(600) % 100))).trajectories == 6


def test_recordings_without_times_are_told_apart_by_their_jumps(read):
    blow = np.sin(np.arange(100)[:, None] / [3, 5] + 1) * np.exp(-np.arange(100) / 40)[:, None]
    text = one_header(np.tile(blow, (6, 1)) + 0.02 * NOISE, 100, "No")
    assert read(text).trajectories == 6
    assert read(text, trajectory="none").trajectories == 1
    assert read(one_header(VALUES, 100, "No"), trajectory="segment").trajectories == 6


@pytest.mark.long
def test_continuous_noise_is_seldom_taken_for_recordings(read):
    records = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_t(3, (300, 600, 2)), axis=1)
    splits = sum(read(one_header(values, 100, "No")).trajectories > 1 for values in records)
    assert splits <= 8  # At a rate of 1%, more happen once in 250 times.


def test_a_logger_that_writes_a_header_for_each_row_is_timed_by_its_stamps(read):
    segments = (
        header("ab", 1, "No", stamp=0.25 * row, steps=[1, 1]) + rows(VALUES[[row]], [0], "No")
        for row in range(40)
    )
    record = read("".join(segments))
    assert (len(record), record.trajectories, record.dt) == (40, 1, 0.25)


@pytest.mark.parametrize("x_columns", ["No", "One"])
def test_comments_and_special_blocks_are_named_and_cost_no_rows(read, x_columns):
    lines = one_header(VALUES, 600, x_columns).splitlines()
    lines[10] += "\tvalve opened"
    lines[30] += "\t12"
    lines[2:2] = ["***Start_Special***", "Packet_Notes", "1\t2\t3", "***End_Special***"]
    record = read("\n".join(lines))
    assert_allclose(record.paths, [VALUES], atol=1e-6)
    assert "Not read: the comment on line 19, the comment on line 39." in record.notes
    assert "Not read: the special block on line 7." in record.notes


def test_channels_with_times_of_their_own_are_read_one_clock_at_a_time(read):
    body = "".join(f"{k / 10}\t{a}\t{k / 2}\t{b}\n" for k, (a, b) in enumerate(VALUES))
    text = header("ab", 600, "Multi", steps=[0.1, 0.5]) + body
    first = read(text)
    assert (first.names, first.dt) == (["a"], 0.1)
    assert "other times than a: b." in first.cautions[0]
    assert read(text, columns=["b"]).dt == 0.5


def test_segments_of_other_channels_are_named(read):
    text = one_header(VALUES, 600, "One") + header("c", 50, "One")
    text += rows(NOISE[:50, :1], STEP * np.arange(50), "One")
    assert "c from line" in read(text).cautions[0]
    assert_allclose(read(text, columns=["c"]).values, NOISE[:50, :1], atol=1e-6)
