"""Scales, centuries, units and orientations that a file or an array leaves unsaid."""

import wave
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.quantities.units import frequency_unit
from koopspec.reading.components import scaled
from koopspec.reading.files.pairs import read_pairs
from koopspec.reading.files.readers import ReadOptions, read_record
from koopspec.reading.objects.intake import record_of_labelled

WAVE = 0.5 * np.sin(np.arange(60) / 3)


def record_of(path, **options):
    return read_record([path], ReadOptions(**options))


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_sound_is_read_as_fractions_of_full_scale(tmp_path, width):
    full_scale = 2 ** (8 * width - 1)
    counts = (full_scale * WAVE).round().astype(int) + (128 if width == 1 else 0)
    frames = b"".join(int(count).to_bytes(width, "little", signed=width > 1) for count in counts)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((1, width, 8000, 0, "NONE", ""))
        file.writeframes(frames)
    with (tmp_path / "a.wav").open("ab") as file:
        file.write(b"LIST\4\0\0\0INFO")
    record = record_of(tmp_path / "a.wav")
    assert_allclose(record.values[:, 0], WAVE, atol=0.51 / full_scale)
    assert record.notes[0].endswith("hold no samples: LIST.")


@pytest.mark.parametrize("start", ["2023-01-01", "1999-12-01", "1972-01-01", "1968-12-01"])
@pytest.mark.parametrize(
    ("names", "form"), [("yy,mm,dd", "%y,%m,%d"), ("date", "%d/%m/%y"), ("date", "%d-%b-%y")]
)
def test_years_of_two_digits_follow_one_rule_with_a_note(tmp_path, start, names, form):
    days = pd.date_range(start, periods=60)
    rows = "".join(f"{day:{form}},{value}\n" for day, value in zip(days, WAVE, strict=True))
    (tmp_path / "a.csv").write_text(f"{names},x\n{rows}")
    record = record_of(tmp_path / "a.csv")
    assert (record.dates == days).all()
    assert any(f"two digits, and were read as {start[:4]}" in note for note in record.notes)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("time (ms)", "kHz"),
        ("time （ms）", "kHz"),
        ("time_s", "Hz"),
        ("Time [Seconds]", "Hz"),
        ("t_microseconds", "MHz"),
        ("time_ps", "THz"),
        ("time (h)", "per hour"),
        ("time", "per unit of time"),
    ],
)
def test_the_name_of_the_time_gives_the_unit_of_frequency(name, unit):
    frame = pd.DataFrame({name: 2.0 * np.arange(60), "x": WAVE})
    assert frequency_unit(ks.Snapshots.from_trajectories(frame).layout.unit) == unit


def two_fields(shape):
    """A pressure in pascals with a period of 10, and a humidity in kg/kg with one of 17."""
    rng = np.random.default_rng(0)
    times = np.arange(120)[:, None, None]

    def field(size, period):
        phases = rng.uniform(0, 2 * np.pi, shape)
        noise = 0.2 * rng.normal(size=(120, *shape))
        return ("time", "y", "x"), size * (np.sin(2 * np.pi * times / period + phases) + noise)

    return xr.Dataset({"pressure": field(500, 10), "humidity": field(1e-3, 17)}).to_array()


@pytest.mark.parametrize("shape", [pytest.param((2, 3), marks=pytest.mark.long), (5, 6)])
def test_fields_in_unlike_units_both_keep_their_cycles(shape):
    modes = ks.find_modes(two_fields(shape))
    assert_allclose(sorted(modes.table()["period"]), [10, 17], rtol=0.01)
    assert any("scaled by its own spread" in note for note in modes.notes)


@pytest.mark.parametrize("convert", [lambda field: field.chunk(time=30), lambda field: 1j * field])
def test_lazy_and_complex_fields_are_scaled_by_variable(convert):
    values, _ = scaled(record_of_labelled([convert(two_fields((5, 6)))], ReadOptions()))
    assert_allclose(np.asarray(values).std(axis=(0, 2, 3)), 1, rtol=0.01)


def test_pairs_that_lie_in_columns_are_refused_with_the_remedy(tmp_path):
    states = np.random.default_rng(0).normal(size=(12, 201))
    np.savez(tmp_path / "a.npz", x=states, y=states / 2, weights=np.ones(201))
    attempts = [
        lambda: read_pairs([str(tmp_path / "a.npz")], None),
        lambda: ks.Snapshots(states[:, :-1], states[:, 1:]),
        lambda: ks.fit(ks.Snapshots(states[:2], states[:2] / 2), ks.Polynomials(1)),
        lambda: ks.fit(ks.Snapshots(states, states / 2), ks.Polynomials(1)),
    ]
    for attempt in attempts:
        with pytest.raises(ks.InputError, match=r"transpose both to \(pairs, dimension\)"):
            attempt()


def test_arrays_columns_sheets_and_members_that_are_not_read_are_named(tmp_path):
    frame = pd.DataFrame({"x": WAVE, "y": WAVE**2})
    np.savez(tmp_path / "a.npz", **frame, gain=2.0)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", frame.to_csv(index=False))
        archive.writestr("README.txt", "Measured on Monday.")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="data", index=False)
        frame.to_excel(book, sheet_name="copy", index=False)
    assert "Not read: y, gain." in record_of(tmp_path / "a.npz", variable="x").notes
    assert "Not read: the sheet copy." in record_of(tmp_path / "a.xlsx", sheet="data").notes
    packed = record_of(tmp_path / "a.zip", columns=["x"])
    assert "Not read: README.txt." in packed.notes
    assert "Not read, as other columns were chosen: y." in packed.notes
