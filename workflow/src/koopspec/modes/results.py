"""`Modes`: what `find_modes` returns, in the record's own units."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError, check_count
from koopspec.modes.fit.density import density
from koopspec.modes.fit.fits import Fit
from koopspec.modes.folding import fold_on_cycle
from koopspec.modes.judge.mode import Mode
from koopspec.modes.prepare.scaling import Scaling
from koopspec.modes.reconstruction import forecast_of_cells, reconstruct_cells
from koopspec.modes.schema import schema_of
from koopspec.modes.table import COLUMNS, TEXT_COLUMNS, ModeRow
from koopspec.modes.tracking import track_cycle
from koopspec.modes.words import display, summary
from koopspec.reading.objects.forms import Form, at_other_times, frames_of, over_space
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Column
from koopspec.reading.tables.frames import time_column
from koopspec.stores.store import write_store
from koopspec.stores.trees import flattened, restored

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FORECAST_BYTES_PER_VALUE = 40.0
"""The mean, the two ends of the band and two temporary arrays, in double precision."""

FORECAST_WORK_COLUMNS = 100
"""About how many columns the forecast of a channel needs besides, while it is worked out."""


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The cycles and decays of a record. `find_modes` makes it, and `print` says what it holds.

    Attributes:
        time_unit: The unit of every period and rate, in the plural; empty if it is not known.
        notes: Sentences on what was left out, and on what is in doubt.

    >>> from koopspec import find_modes
    >>> modes = find_modes(np.cos(np.arange(60.0)), dt=0.5)
    >>> modes.forecast(3)["mean"].values.round(2), np.cos([60, 61, 62]).round(2)
    (array([-0.95, -0.26,  0.67]), array([-0.95, -0.26,  0.67]))
    """

    time_unit: str
    notes: list[str]
    record: Record
    """The record that was searched. If it is a field, its values have been dropped."""
    form: Form
    """The layout in which the user gave it."""
    scaling: Scaling
    fit: Fit
    found: list[Mode]
    """The accepted modes, each with all its harmonics, in the search's units."""
    rows: list[ModeRow]
    columns: dict[str, list]
    """The table of those rows, as `table.columns_of` returns it."""
    step: float
    """The search's step, in `time_unit`."""
    variance: float
    """The scaled record's variance about each trajectory's mean, without the outliers."""
    cells: np.ndarray
    """The flat real cells that pictures show."""
    observed: np.ndarray
    """The record's values in those cells, as (times, cells)."""

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return "\n".join([*self.sentences(), *self.notes])

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"": repr(self).splitlines()}).to_html(index=False, header=False)
        if len(self) == 0:
            return lines
        return lines + display(pd.DataFrame(self.columns), self.time_unit).to_html(index=False)

    def sentences(self) -> list[str]:
        """Return what was found, in a few sentences."""
        return summary(pd.DataFrame(self.columns), self.time_unit)

    def table(self) -> pd.DataFrame:
        """Return modes.csv's rows, by falling variance. A fundamental counts with its harmonics."""
        types = {name: object if name in TEXT_COLUMNS else float for name in COLUMNS}
        return pd.DataFrame(self.columns, columns=COLUMNS).astype(types)

    @cached_property
    def shapes(self) -> xr.DataArray:
        """Complex amplitudes (mode, *space): a mode is Re(shape·exp(λt)), with Im λ ≥ 0.

        t counts from the first sample of the first trajectory. A driven mode's phase wanders, so
        only its differences over space mean anything. For complex data these are the shapes of
        the real part, and the coordinate `imaginary` holds those of the imaginary part.
        """
        # The amplitudes are those of standardised principal components. The deviations undo the
        # standardising, and the patterns (components, cells) turn components into cells.
        deviations = self.scaling.deviations
        patterns = self.scaling.reduction.patterns
        in_first_run = np.array([row.amplitudes[:, 0] for row in self.rows], complex)
        scores = in_first_run.reshape(len(self), len(deviations)) * deviations
        # Two real products spare a complex copy of the patterns, which may be large.
        in_phase = scores.real.astype(patterns.dtype) @ patterns
        in_quadrature = scores.imag.astype(patterns.dtype) @ patterns
        cells = in_phase + 1j * in_quadrature

        space = self.record.values.shape[1:]
        if not self._is_complex:
            return over_space(self.record, cells.reshape(len(self), *space), "mode")
        of_real, of_imaginary = np.moveaxis(cells.reshape(len(self), *space, 2), -1, 0)
        shapes = over_space(self.record, of_real, "mode")
        return shapes.assign_coords(imaginary=(shapes.dims, of_imaginary))

    def fold(self, mode: int = 0) -> xr.Dataset:
        """Return the `samples` and the fitted `waveform` by `phase`, from 0 to 1, of one cycle.

        `mode` is the cycle's row in the table. The samples keep their mean, and lose the trend and
        the other modes. A harmonic folds on its fundamental, and a field at the cell where its
        first mode is strongest.
        """
        record = self.record
        cycle = self._cycle_row(mode).cycle
        if record.space is None:
            names = record.names
            cells = np.arange(len(names))
            values = record.values
        else:
            # A field's values were not kept, but for the series at that one cell.
            names = record.names[:1]
            cells = self.cells[:1]
            values = self.observed[:, :1]

        family = [cycle] + [row.mode for row in self.rows if row.cycle is cycle]
        other_modes = [other for other in self.found if other not in family]
        steps_by_run = []
        others_by_run = []
        for run in range(record.trajectories):
            times = record.times[record.runs == run]
            steps_by_run.append(self.scaling.to_steps(times, run))
            others_by_run.append(
                reconstruct_cells(self.fit, self.scaling, other_modes, times, run, cells)
            )
        # This holds the mean and the trend as well as the other modes, so the mean is put back.
        others = np.vstack(others_by_run)
        folded = fold_on_cycle(self.fit, cycle, steps_by_run, values - others + others.mean(axis=0))

        dims = ("phase", "variable")
        dataset = xr.Dataset(
            {"samples": (dims, folded.samples), "waveform": (dims, folded.waveform)},
            coords={"phase": folded.phases, "variable": names},
            attrs={"period": 2 * np.pi * self.step / cycle.exponent.imag, "unit": self.time_unit},
        )
        return dataset.squeeze("variable", drop=True) if len(cells) == 1 else dataset

    def track(self, mode: int = 0) -> xr.Dataset:
        """Return the `amplitude`, `period` and `growth_rate` by `time`, of the cycle in that row.

        It covers the longest trajectory, or the part in which a gliding cycle is clear.
        """
        run = int(self.fit.samples.spans.argmax())
        cycle = self._cycle_row(mode).mode
        track = track_cycle(self.fit, cycle, self.scaling.mean_square_form, run)
        curves = {
            "amplitude": ("time", track.amplitudes),
            "period": ("time", 2 * np.pi * self.step / track.exponents.imag),
            "growth_rate": ("time", track.exponents.real / self.step),
        }
        stamps = self.record.stamps(self.scaling.to_record_times(track.times, run), run)
        return xr.Dataset(curves, coords={"time": stamps}, attrs={"unit": self.time_unit})

    def spectrum(self) -> xr.Dataset:
        """Return the detrended record's `density` by `frequency`, and its peakless `background`.

        Both are shares of the variance for a unit of frequency.
        """
        weights = self.scaling.variance_weights / self.variance
        angular_frequencies, measured, background = density(self.fit, weights)
        to_angular = 2 * np.pi * self.step  # From cycles a unit of time to radians a step.
        curves = {
            "density": ("frequency", measured * to_angular),
            "background": ("frequency", background * to_angular),
        }
        return xr.Dataset(curves, coords={"frequency": angular_frequencies / to_angular})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the record's spectrum with the modes marked, on `ax` or on a new figure."""
        from koopspec.plotting.records import plot_spectrum

        return plot_spectrum(self.spectrum(), self.table(), self.time_unit, ax)

    def reconstruct(self, times: Any = None) -> Any:
        """Return the mean, the trend and the modes, without the noise, laid out as the record was.

        Args:
            times: Numbers or dates, as the record has them; its own times unless given. With
                several trajectories, the result then has a leading axis for them.
        """
        record = self.record
        if times is None:
            return self.form.around(record, self.at_rows(np.arange(len(record))))
        wanted = self._checked_times(times)
        paths = []
        for run in range(record.trajectories):
            record_times = record.elapsed(wanted.values, run) if wanted.is_date else wanted.values
            paths.append(self._unflatten(self.cells_at(record_times, run)))

        # The template has the type and the labels of what the user gave, which the result copies.
        template = self._layout_template
        if isinstance(template, np.ndarray | list):
            stacked = np.array(paths).reshape(len(paths), len(paths[0]), *self._sample_shape)
            return stacked if len(paths) > 1 else stacked[0]
        if len(paths) > 1:
            labelled = [frames_of(record, path, wanted.values) for path in paths]
            return xr.concat(labelled, "trajectory")
        result = at_other_times(template, record, paths[0], wanted)
        if isinstance(result, xr.DataArray) and self._sample_shape == ():
            # The user gave a plain series, with no axis of variables.
            return result[:, 0].drop_vars("variable")
        return result

    def at_rows(self, rows: np.ndarray) -> np.ndarray:
        """Return the reconstruction, (rows, *space), at some rows of the record in rising order."""
        record = self.record
        runs = record.runs[rows]
        times = record.times[rows]
        parts = [self._unflatten(self.cells_at(times[runs == run], run)) for run in np.unique(runs)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)  # One part needs no copy.

    def cells_at(self, times: np.ndarray, run: int, cells: Any = slice(None)) -> np.ndarray:
        """Return the reconstruction of one trajectory, as (times, flat real cells)."""
        return reconstruct_cells(self.fit, self.scaling, self.found, times, run, cells)

    def forecast(self, steps: int) -> xr.Dataset:
        """Return the next `steps` samples: their `mean`, and a 95% band from `low` to `high`.

        The band is for what will be measured, noise included. Uneven records go on at their
        median step. Several trajectories give a leading dimension `trajectory`.
        """
        check_count("steps", steps)
        record = self.record
        cell_count = self.scaling.reduction.patterns.shape[1]
        values_per_step = cell_count * record.trajectories + FORECAST_WORK_COLUMNS
        needed_bytes = FORECAST_BYTES_PER_VALUE * steps * values_per_step
        check_memory(needed_bytes, "This forecast", "ask for fewer steps")

        forecasts = [self._forecast_run(steps, run) for run in range(record.trajectories)]
        result = forecasts[0] if len(forecasts) == 1 else _stack_trajectories(forecasts)
        is_one_series = record.space is None and len(record.names) == 1 and self._sample_shape == ()
        return result.squeeze("variable", drop=True) if is_one_series else result

    def forecast_cells(
        self, steps: int, run: int, cells: Any = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the next times, and the mean and half the band as (steps, flat real cells)."""
        return forecast_of_cells(self.fit, self.scaling, steps, run, cells)

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back, and whose table and shapes xarray opens."""
        write_store(path, self.to_dataset(), "modes")

    def to_dataset(self) -> xr.Dataset:
        """Return the table and the shapes as plain variables, and all the rest as packed bytes."""
        variables: dict[str, Any] = {}
        for name in COLUMNS:
            values = np.array(self.columns[name], str if name in TEXT_COLUMNS else float)
            variables[name] = ("mode", values)
        wanders = self.columns.get("wanders", [False] * len(self))  # An old store lacks it.
        variables["wanders"] = ("mode", np.array(wanders, bool))
        packed = flattened(self, schema_of(Modes))

        # The user's names for dimensions and coordinates must not collide with those.
        shapes = self.shapes.drop_attrs(deep=False)
        collisions = {*shapes.dims, *shapes.coords} & {*variables, "shapes", *packed}
        variables["shapes"] = shapes.rename({name: f"space_{name}" for name in collisions})
        attrs = {"time_unit": self.time_unit, "summary": self.sentences(), "notes": self.notes}
        return xr.Dataset({**variables, **packed}, attrs=attrs)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Modes":
        return restored(dataset, schema_of(cls))

    def _cycle_row(self, mode: int) -> ModeRow:
        """Return that row of the table, or refuse an index that names no cycle."""
        check_count("mode", mode, 0)
        if mode >= len(self) or self.rows[mode].mode.kind == "decay":
            raise InputError(f"Row {mode} of the table holds no cycle. Choose one that does.")
        return self.rows[mode]

    def _checked_times(self, times: Any) -> Column:
        """Return the user's times as a parsed column, or refuse those unlike the record's."""
        column = time_column(np.atleast_1d(times))
        is_dated = self.record.dates is not None
        is_readable = column.is_date or column.is_number
        if not is_readable or column.is_date != is_dated:
            kind = "dates" if is_dated else "numbers"
            raise InputError(f"times must be {kind}, as those of the record are.")
        if not np.isfinite(column.values).all():
            raise InputError("times must be finite.")
        return column

    def _forecast_run(self, steps: int, run: int) -> xr.Dataset:
        """Return the forecast of one trajectory, by `time`."""
        record = self.record
        times, flat_mean, flat_half_width = self.forecast_cells(steps, run)
        mean = self._unflatten(flat_mean)
        half_width = self._unflatten(flat_half_width)
        stamps = record.stamps(times, run)
        curves = {"mean": mean, "low": mean - half_width, "high": mean + half_width}
        dataset = xr.Dataset({name: frames_of(record, curves[name], stamps) for name in curves})
        if record.zone and record.trajectories == 1:  # Only a plain index can hold a time zone.
            return dataset.assign_coords(time=record.zoned(stamps))
        return dataset

    @property
    def _is_complex(self) -> bool:
        return self.record.values.dtype.kind == "c"

    @property
    def _layout_template(self) -> Any:
        """Return an object laid out as the user's record was, whose values take no memory."""
        shape = (len(self.record), *self.record.values.shape[1:])
        return self.form.around(self.record, np.broadcast_to(np.nan, shape))

    @cached_property
    def _sample_shape(self) -> tuple[int, ...]:
        """Return the shape of one sample as the user gave it, which is () for a plain series."""
        template = self._layout_template
        trajectory = template[0] if isinstance(template, list) else template
        return () if trajectory.ndim == 1 else self.record.values.shape[1:]

    def _unflatten(self, cells: np.ndarray) -> np.ndarray:
        """Return (times, flat real cells) as (times, *space), and complex if the record is."""
        if self._is_complex:
            cells = cells[:, ::2] + 1j * cells[:, 1::2]
        return cells.reshape(len(cells), *self.record.values.shape[1:])


def _stack_trajectories(forecasts: list[xr.Dataset]) -> xr.Dataset:
    """Return the forecasts by `trajectory` and `step`. Each keeps its own times as a coordinate."""
    by_step = []
    for forecast in forecasts:
        renamed = forecast.rename(time="step").assign_coords(time=("step", forecast["time"].values))
        by_step.append(renamed.drop_vars("step"))
    return xr.concat(by_step, "trajectory", coords=["time"])
