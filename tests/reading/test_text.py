"""Text as people save it gives the same series as a clean file, or an error with the cause."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import koopspec as ks
from koopspec.reading.files.readers import ReadOptions, read_record
from koopspec.reading.pairing import snapshots_of

VALUES = np.random.default_rng(0).normal(size=(40, 2)).round(4) * [1, 1024]
ROWS = [[f"{0.5 * row}", str(a), str(b)] for row, (a, b) in enumerate(VALUES)]
HEADER = ["time", "Température", "y"]


def text_of(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


CLEAN = text_of([HEADER, *ROWS])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "data.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record([path], ReadOptions(**options))

    return read


def with_times(times, name="date"):
    return text_of(
        [[name, "x", "y"], *([f'"{t}"', *row[1:]] for t, row in zip(times, ROWS, strict=True))]
    )


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    dialect=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    extras=st.sets(
        st.sampled_from(["title", "comment", "units", "blank", "index", "footer", "again"])
    ),
)
def test_any_way_of_saving_gives_the_clean_result(read, encoding, dialect, ending, extras):
    delimiter, mark = dialect
    rows = [HEADER, *([cell.replace(".", mark) for cell in row] for row in ROWS)]
    if "index" in extras:
        rows = [[str(number - 1) if number else "index", *row] for number, row in enumerate(rows)]
    for name, place, row in [
        ("footer", 99, ["End of data"]),
        ("again", 30, rows[0]),
        ("blank", 20, []),
        ("comment", 10, ["# recalibrated, at 12:00"]),
        ("units", 1, ["-", "s", "°C", "m/s"][-len(rows[0]) :]),
        ("title", 0, ["Station 7, measured in 2024"]),
    ]:
        if name in extras:
            rows.insert(place, row)
    series = read(text_of(rows, delimiter).replace("\n", ending).encode(encoding))
    assert (series.names, series.dt) == (HEADER[1:], 0.5)
    assert_array_equal(series.paths, [VALUES])


@pytest.mark.parametrize(
    ("content", "names", "dt"),
    [
        (text_of(ROWS), ["column 2", "column 3"], 0.5),
        (text_of(row[1:] for row in ROWS), ["column 1", "column 2"], 1),
        ("# t x y\n" + text_of(ROWS, "   "), ["x", "y"], 0.5),
        (text_of([["t", "x", "x"], *ROWS]), ["x", "x.1"], 0.5),
        (text_of([["Time (s)", "<b>x</b>", "=1+1"], *ROWS]), ["<b>x</b>", "=1+1"], 0.5),
        ("sep=;\nResults;;\n" + text_of([["t", "x", "y"], *ROWS], ";"), ["x", "y"], 0.5),
        (text_of([["t", "x", "y", ""], *([*row, ""] for row in ROWS)]), ["x", "y"], 0.5),
        (text_of([["t", "x", "y"], *ROWS[::-1], ROWS[3]]), ["x", "y"], 0.5),
        (
            text_of([["t", "x", "y", "c", "x2", "note"], *([*r, "7", r[1], "ok"] for r in ROWS)]),
            ["x", "y"],
            0.5,
        ),
        (
            text_of(
                [
                    ["t", "x", "y"],
                    *([t, x.replace("-", "−"), f'"{float(y):,}"'] for t, x, y in ROWS),
                ]
            ),
            ["x", "y"],
            0.5,
        ),
        (pd.DataFrame(VALUES).to_csv(), ["0", "1"], 1),
        (pd.DataFrame(VALUES, columns=["T", "S"]).to_csv(index=False), ["T", "S"], 1),
    ],
)
def test_headers_and_layouts(read, content, names, dt):
    series = read(content)
    assert (series.names, series.dt) == (names, dt)
    assert_array_equal(series.paths, [VALUES])


@pytest.mark.parametrize(
    ("start", "step", "form", "dt", "unit"),
    [
        *(
            ("2023-12-20", "D", form, 1, "days")
            for form in (
                "%Y-%m-%d",
                "%Y/%m/%d",
                "%d.%m.%Y",
                "%m/%d/%y",
                "%d %b %Y",
                "%B %d, %Y",
                "%Y%m%d",
            )
        ),
        *(
            ("1967-06-01", "MS", form, 1, "months")
            for form in ("%Y-%m-%d", "%Y-%m", "%b-%y", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m")
        ),
        ("2020-01-31", "ME", "%Y-%m-%d", 1, "months"),
        ("2020-01-01", "QS", "%Y-%m-%d", 3, "months"),
        ("1980-01-01", "YS", "%Y-%m-%d", 1, "years"),
        ("2020-01-01", "30D", "%Y-%m-%d", 30, "days"),
        ("2024-03-30", "6h", "%Y-%m-%dT%H:%M:%SZ", 6, "hours"),
        ("2024-03-12", "90min", "%m/%d/%Y %I:%M %p", 1.5, "hours"),
        ("2024-03-30 23:59:50", "s", "%H:%M:%S", 1, "seconds"),
    ],
)
def test_dates_give_the_step_in_a_natural_unit(read, start, step, form, dt, unit):
    series = read(with_times(pd.date_range(start, periods=40, freq=step).strftime(form)))
    assert (series.dt, series.unit) == (dt, unit)
    assert_array_equal(series.paths, [VALUES])


def test_year_and_month_columns_are_the_time(read):
    rows = [
        [str(1999 + row // 12), str(row % 12 + 1), *cells[1:]] for row, cells in enumerate(ROWS)
    ]
    series = read(text_of([["YR", "MON", "x", "y"], *rows], "  "))
    assert (series.names, series.dt, series.unit) == (["x", "y"], 1, "months")


def test_rounded_decimal_years_are_even(read):
    series = read(with_times([f"{1990 + row / 12:.2f}" for row in range(40)], "year"))
    assert (series.dt, series.gaps, series.unit) == (pytest.approx(1 / 12, rel=1e-3), 0, "years")


@pytest.mark.parametrize(
    "spelling", ["", "NA", "n/a", "NaN", "null", "#N/A", "-", "?", "-999", "-9999.0"]
)
def test_no_pair_touches_a_missing_value_or_crosses_a_gap(read, spelling):
    rows = [HEADER, *ROWS[:10], [ROWS[10][0], spelling, "1"], *ROWS[11:20], *ROWS[25:]]
    data, dropped = snapshots_of(read(text_of(rows)), None)
    assert_array_equal(data.x, VALUES[[*range(9), *range(11, 19), *range(25, 39)]])
    assert dropped == 3


@pytest.mark.parametrize(("name", "labels"), [("run", "12"), ("station", "AB")])
def test_interleaved_trajectories_are_told_apart(read, name, labels):
    rows = [[labels[row % 2], str(row // 2), *cells[1:]] for row, cells in enumerate(ROWS)]
    assert_array_equal(
        read(text_of([[name, "t", "x", "y"], *rows])).paths, [VALUES[::2], VALUES[1::2]]
    )


@pytest.mark.parametrize(
    ("content", "cause", "remedy"),
    [
        (
            with_times(f"01/{m % 10 + 1:02d}/{2000 + m // 10}" for m in range(40)),
            "--date-order",
            None,
        ),
        (with_times(np.cumsum(np.abs(VALUES[:, 0]) + 0.1), "time"), "uneven", {"time": "none"}),
        (with_times(np.arange(40) % 20, "time"), "rows 2 and 22 repeat a time", {"time": "none"}),
        (CLEAN.replace(ROWS[5][1], "oops"), "line 7 has 'oops'", {"missing": ["oops"]}),
        (CLEAN.replace(ROWS[0][1], "oops"), "line 2 has 'oops'", {"columns": ["y"]}),
        (CLEAN.replace(ROWS[39][1], "oops"), "line 41 has 'oops'", {"columns": ["3"]}),
        (CLEAN.replace("y\n0.0,", "y\nabout 0,"), "line 2 has 'about 0'", {"time": "none"}),
        (
            text_of([["x", "y"], *([r[1], r[2] * (r in ROWS[:5])] for r in ROWS)]),
            "Column y is missing",
            {"columns": ["x"]},
        ),
        (CLEAN.replace(ROWS[5][1], "inf"), "row 7 is infinite", {"missing": ["inf"]}),
        (CLEAN.replace(ROWS[5][1], "1,2"), "line 7 has 4 fields", None),
        (CLEAN.replace(ROWS[5][1], '"1'), "quote is never closed", None),
        (
            text_of([["x"], *([f'"{k % 7 + 1},{k:03d}"'] for k in range(40))]),
            "thousands",
            {"decimal": ","},
        ),
        (
            text_of([str(k * k % 7), str(k * k % 11)] for k in range(40)),
            "one number or two",
            {"delimiter": ","},
        ),
        (text_of(zip(HEADER, *ROWS, strict=True)), "--transpose", {"transpose": True}),
        ("x\n" + "3\n" * 40, "constant", None),
        ("", "no rows of numbers", None),
        ("time,x\n", "no rows of numbers", None),
        (bytes(range(256)), "binary", None),
    ],
)
def test_a_doubtful_file_is_refused_with_the_option_that_settles_it(read, content, cause, remedy):
    with pytest.raises(ks.InputError, match=cause):
        snapshots_of(read(content), 0)
    if remedy:
        assert len(read(content, **remedy)) == 40


def test_noaas_index_table_is_read_in_months(observations):
    series = read_record([observations / "indices/sstoi.indices"], ReadOptions())
    assert (len(series.names), series.unit, series.gaps) == (8, "months", 0)
    assert series.paths[0][0].tolist() == [24.28, -0.24, 25.84, 0.17, 28.01, -0.21, 26.65, 0.08]


@pytest.mark.parametrize("form", ["%b", "%B"])
def test_a_row_for_each_year_and_a_column_for_each_month_is_one_monthly_series(read, form):
    months = list(pd.date_range("2000", periods=12, freq="MS").strftime(form))
    values = VALUES[:36, 0].copy()
    values[-2:] = np.nan
    wide = pd.DataFrame(values.reshape(3, 12), pd.Index([1999, 2000, 2001], name="Year"), months)
    text = wide.assign(Annual=wide.mean(axis=1)).to_csv()
    series = read(text)
    assert (series.dt, series.unit, len(series.paths)) == (1, "months", 1)
    assert_array_equal(series.paths[0][:, 0], values)
    assert "Left out, as not months: Annual." in series.cautions
    assert read(text, columns=months[:2]).paths[0].shape == (3, 2)
