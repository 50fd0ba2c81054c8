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
from koopspec.modes.fit import forecasts, prediction
from koopspec.modes.fit.density import density
from koopspec.modes.fit.fits import Fit
from koopspec.modes.folding import folded
from koopspec.modes.judge.families import Mode
from koopspec.modes.judge.selection import is_trend
from koopspec.modes.prepare.scaling import Scaling
from koopspec.modes.schema import schema_of
from koopspec.modes.table import COLUMNS, ModeRow
from koopspec.modes.tracking import tracked
from koopspec.modes.words import display, summary
from koopspec.reading.objects.forms import Form, at_other_times, frames_of, over_space
from koopspec.reading.record import Record
from koopspec.reading.tables.frames import time_column
from koopspec.stores.store import write_store
from koopspec.stores.trees import flattened, restored

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    """A field's has no values."""
    form: Form
    scaling: Scaling
    fit: Fit
    found: list[Mode]
    rows: list[ModeRow]
    columns: dict[str, list]
    step: float
    """That of the search, in `time_unit`."""
    variance: float
    """About each trajectory's mean, without the outliers."""
    cells: np.ndarray
    observed: np.ndarray
    """The cells that pictures show, and their samples."""

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return "\n".join([*self.sentences(), *self.notes])

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"": repr(self).splitlines()}).to_html(index=False, header=False)
        table = display(pd.DataFrame(self.columns), self.time_unit).to_html(index=False)
        return lines + (table if len(self) else "")

    def table(self) -> pd.DataFrame:
        """The rows of modes.csv, by falling variance. A fundamental counts with its harmonics."""
        types = {name: object if name in ("kind", "unit") else float for name in COLUMNS}
        return pd.DataFrame(self.columns, columns=COLUMNS).astype(types)

    def fold(self, mode: int = 0) -> xr.Dataset:
        """The `samples` and the `waveform` by `phase`, from 0 to 1, of the cycle in that row.

        The samples keep their mean, and lose the trend and the other modes. A harmonic folds on
        its fundamental, and a field at the cell where its first mode is strongest.
        """
        record, row = self.record, self._cycle(mode)
        family = [each.mode for each in self.rows if each.cycle is row.cycle]
        others = [each for each in self.found if each is not row.cycle and each not in family]
        cells = np.arange(len(record.names)) if record.space is None else self.cells[:1]
        values = record.values if record.space is None else self.observed[:, :1]
        runs = [np.flatnonzero(record.runs == run) for run in range(record.trajectories)]
        times = [
            (record.times[own] - start) / self.scaling.step
            for own, start in zip(runs, self.scaling.run_starts, strict=True)
        ]
        channels = (self._channels(t, run, others) for run, t in enumerate(times))
        rest = np.vstack([self._in_cells(each, run, cells) for run, each in enumerate(channels)])
        values = values - rest + rest.mean(axis=0)
        phase, samples, waveform = folded(self.fit, row.cycle, times, values)
        dims = ("phase", "variable")
        names = record.names if record.space is None else record.names[:1]
        both = xr.Dataset(
            {"samples": (dims, samples), "waveform": (dims, waveform)},
            {"phase": phase, "variable": names},
            {"period": 2 * np.pi * self.step / row.cycle.exponent.imag, "unit": self.time_unit},
        )
        return both.squeeze("variable", drop=True) if len(cells) == 1 else both

    def track(self, mode: int = 0) -> xr.Dataset:
        """The `amplitude`, `period` and `growth_rate` by `time`, of the cycle in that row.

        It covers the longest trajectory, or the part in which a gliding cycle is clear.
        """
        frame, run = self.scaling, int(self.fit.samples.spans.argmax())
        t, amplitude, exponents = tracked(
            self.fit, self._cycle(mode).mode, frame.mean_square_form, run
        )
        curves = {
            "amplitude": amplitude,
            "period": 2 * np.pi * self.step / exponents.imag,
            "growth_rate": exponents.real / self.step,
        }
        times = self.record.stamps(frame.run_starts[run] + t * frame.step, run)
        variables = {name: ("time", values) for name, values in curves.items()}
        return xr.Dataset(variables, {"time": times}, {"unit": self.time_unit})

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back, and whose table and shapes xarray opens."""
        write_store(path, self.to_dataset(), "modes")

    def to_dataset(self) -> xr.Dataset:
        table, shapes = self.table(), self.shapes.drop_attrs(deep=False)
        taken = {*shapes.dims, *shapes.coords} & {*table, "wanders", "shapes", "content", "arrays"}
        shapes = shapes.rename({name: f"space_{name}" for name in taken})
        types = {name: str if name in ("kind", "unit") else float for name in table}
        columns = {name: ("mode", np.array(self.columns[name], types[name])) for name in table}
        columns["wanders"] = ("mode", np.array(self.columns.get("wanders", [0] * len(self)), bool))
        about = {"time_unit": self.time_unit, "summary": self.sentences(), "notes": self.notes}
        return xr.Dataset(
            {**columns, "shapes": shapes, **flattened(self, schema_of(Modes))}, attrs=about
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Modes":
        return restored(dataset, schema_of(cls))

    def sentences(self) -> list[str]:
        return summary(pd.DataFrame(self.columns), self.time_unit)

    @cached_property
    def shapes(self) -> xr.DataArray:
        """Complex amplitudes (mode, *space): a mode is Re(shape·exp(λt)), with Im λ ≥ 0.

        t counts from the first sample of the first trajectory. A driven mode's phase wanders, so
        only its differences over space mean anything. For complex data these are the shapes of
        the real part, and the coordinate `imaginary` holds those of the imaginary part.
        """
        channels = np.array([row.amplitudes[:, 0] for row in self.rows], complex)
        channels = (
            channels.reshape(len(self), len(self.scaling.deviations)) * self.scaling.deviations
        )
        patterns = self.scaling.reduction.patterns
        cells = channels.real.astype(patterns.dtype) @ patterns
        cells = cells + 1j * (channels.imag.astype(patterns.dtype) @ patterns)
        space = self.record.values.shape[1:]
        if self.record.values.dtype.kind != "c":
            return over_space(self.record, cells.reshape(len(self), *space), "mode")
        both = cells.reshape(len(self), *space, 2)
        shapes = over_space(self.record, both[..., 0], "mode")
        return shapes.assign_coords(imaginary=(shapes.dims, both[..., 1]))

    def reconstruct(self, times: Any = None) -> Any:
        """The mean, the trend and the modes, without the noise, laid out as the record was.

        Args:
            times: Numbers or dates, as the record has them; its own times unless given. With
                several trajectories, the result then has a leading axis for them.
        """
        record = self.record
        if times is None:
            return self.form.around(record, self.at_rows(np.arange(len(record))))
        column = time_column(np.atleast_1d(times))
        if column.is_date != (record.dates is not None) or not (column.is_date or column.is_number):
            kind = "numbers" if record.dates is None else "dates"
            raise InputError(f"times must be {kind}, as those of the record are.")
        if not np.isfinite(column.values).all():
            raise InputError("times must be finite.")
        paths = []
        for run in range(record.trajectories):
            elapsed = record.elapsed(column.values, run) if column.is_date else column.values
            paths.append(self._shaped(self.cells_at(elapsed, run)))
        sample = self._sample
        if isinstance(sample, np.ndarray | list):
            stacked = np.array(paths).reshape(len(paths), len(paths[0]), *self._space)
            return stacked if len(paths) > 1 else stacked[0]
        if len(paths) == 1:
            result = at_other_times(sample, record, paths[0], column)
            single = self._space == () and hasattr(result, "dims")
            return result[:, 0].drop_vars("variable") if single else result
        return xr.concat([frames_of(record, path, column.values) for path in paths], "trajectory")

    def at_rows(self, rows: np.ndarray) -> np.ndarray:
        """The reconstruction, (rows, ...), at some samples of the record in time order."""
        record = self.record
        parts = [
            self._shaped(self.cells_at(record.times[rows[record.runs[rows] == run]], run))
            for run in np.unique(record.runs[rows])
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def forecast(self, steps: int) -> xr.Dataset:
        """The next `steps` samples: their `mean`, and a 95% band from `low` to `high`.

        The band is for what will be measured, noise included. Uneven records go on at their
        median step. Several trajectories give a leading dimension `trajectory`.
        """
        check_count("steps", steps)
        record, patterns, parts = self.record, self.scaling.reduction.patterns, []
        check_memory(
            40.0 * steps * (patterns.shape[1] * record.trajectories + 100),
            "This forecast",
            "ask for fewer steps",
        )
        for run in range(record.trajectories):
            times, centre, margin = self.forecast_cells(steps, run)
            centre, margin = self._shaped(centre), self._shaped(margin)
            stamps = record.stamps(times, run)
            bands = {"mean": centre, "low": centre - margin, "high": centre + margin}
            parts.append(xr.Dataset({k: frames_of(record, v, stamps) for k, v in bands.items()}))
        if len(parts) == 1 and record.zone:
            parts = [parts[0].assign_coords(time=record.zoned(stamps))]
        if len(parts) > 1:
            parts = [
                part.rename(time="step").assign_coords(time=("step", part["time"].values))
                for part in parts
            ]
            parts = [xr.concat([p.drop_vars("step") for p in parts], "trajectory", coords=["time"])]
        single = record.space is None and len(record.names) == 1 and self._space == ()
        return parts[0].squeeze("variable", drop=True) if single else parts[0]

    def spectrum(self) -> xr.Dataset:
        """The detrended record's `density` by `frequency`, and its fitted peakless `background`.

        Both are shares of the variance for a unit of frequency.
        """
        angles, *curves = density(self.fit, self.scaling.variance_weights / self.variance)
        scale = 2 * np.pi * self.step
        names = ("density", "background")
        variables = {k: ("frequency", v * scale) for k, v in zip(names, curves, strict=True)}
        return xr.Dataset(variables, {"frequency": angles / scale})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the record's spectrum with the modes marked, on `ax` or on a new figure."""
        from koopspec.plotting.records import plot_spectrum

        return plot_spectrum(self.spectrum(), self.table(), self.time_unit, ax)

    def _cycle(self, mode: int) -> ModeRow:
        check_count("mode", mode, 0)
        if mode >= len(self) or self.rows[mode].mode.kind == "decay":
            raise InputError(f"Row {mode} of the table holds no cycle. Choose one that does.")
        return self.rows[mode]

    @property
    def _sample(self) -> Any:
        """The record's layout, around values that take no memory."""
        record = self.record
        return self.form.around(
            record, np.broadcast_to(np.nan, (len(record), *record.values.shape[1:]))
        )

    @cached_property
    def _space(self) -> tuple[int, ...]:
        """The shape of one sample, as the user gave it."""
        sample = self._sample[0] if isinstance(self._sample, list) else self._sample
        return () if sample.ndim == 1 else self.record.values.shape[1:]

    def _channels(self, t: np.ndarray, run: int, modes: list[Mode]) -> np.ndarray:
        fit, poles = self.fit, [pole for mode in modes for pole in mode.poles]
        waves = [wave for mode in modes for wave in mode.waves]
        waves += [wave for wave in fit.waves if is_trend(fit, wave)]
        values = prediction.deterministic_part(fit, waves, t, run)
        if fit.noise.poles[poles].imag.all():  # A decay that noise drives follows the drift itself.
            values += prediction.residual_drift(fit, t, run)
        return values + prediction.driven_part(fit, poles, t, run)

    def cells_at(self, times: np.ndarray, run: int, cells: Any = slice(None)) -> np.ndarray:
        """The reconstruction of one trajectory, as (times, flat real cells)."""
        t = (times - self.scaling.run_starts[run]) / self.scaling.step
        return self._in_cells(self._channels(t, run, self.found), run, cells)

    def forecast_cells(
        self, steps: int, run: int, cells: Any = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, the mean and half the band."""
        frame, t = self.scaling, self.fit.samples.spans[run] + np.arange(1.0, steps + 1)
        mean, margins = forecasts.forecast(self.fit, t, run)
        margins = margins * frame.deviations
        squares = margins**2 @ frame.reduction.patterns[:, cells] ** 2
        margin = np.sqrt(squares + 1.96**2 * frame.reduction.discarded_by_cell[cells])
        return frame.run_starts[run] + t * frame.step, self._in_cells(mean, run, cells), margin

    def _in_cells(self, channels: np.ndarray, run: int, cells: Any) -> np.ndarray:
        frame, reduction = self.scaling, self.scaling.reduction
        size = 16.0 * len(channels) * len(reduction.mean[cells])
        check_memory(size, "This reconstruction", "pass a few times")
        scores = channels * frame.deviations + frame.means[:, run]
        scores = scores.astype(reduction.patterns.dtype)
        return scores @ reduction.patterns[:, cells] + reduction.mean[cells]

    def _shaped(self, cells: np.ndarray) -> np.ndarray:
        if self.record.values.dtype.kind == "c":
            cells = cells[:, ::2] + 1j * cells[:, 1::2]
        return cells.reshape(len(cells), *self.record.values.shape[1:])
