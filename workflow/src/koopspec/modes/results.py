"""`Modes`: what `find_modes` returns, in the record's own units."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.data.given import Layout, at_other_times
from koopspec.data.labelled import frames_of, over_space
from koopspec.errors import InputError, check_count
from koopspec.limits import check_memory
from koopspec.modes.fit import prediction
from koopspec.modes.fit.density import density
from koopspec.modes.fit.loudness import crowds_an_end
from koopspec.modes.judge.families import Mode, fundamentals
from koopspec.modes.judge.selection import is_trend, select
from koopspec.modes.prepare.reduction import MOST_CHANNELS, Reduction
from koopspec.modes.search.greedy import Search
from koopspec.modes.words import display, summary
from koopspec.records import Record
from koopspec.tables.frames import time_column
from koopspec.units import SECONDS, SINGULAR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLUMNS = (
    *("kind", "period", "period_low", "period_high", "unit", "frequency", "growth_rate"),
    *("decay_time", "decay_time_low", "decay_time_high", "amplitude", "variance_share"),
    *("harmonic_of", "evidence"),
)


@dataclass(frozen=True, eq=False)
class Frame:
    """What turns the search's channels and steps back into the record's cells and times."""

    reduction: Reduction
    means: np.ndarray
    """(channels, runs)"""
    spreads: np.ndarray
    scales: np.ndarray
    """A further factor for each run."""
    starts: np.ndarray
    step: float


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

    def __init__(
        self, record: Record, layout: Layout, frame: Frame, found: Search, notes: list[str]
    ) -> None:
        self._record, self._layout, self._frame, self._fit = record, layout, frame, found.fit
        self._energies = frame.reduction.energies * frame.spreads**2
        patterns = frame.reduction.patterns
        loadings = patterns * frame.spreads[:, None] if patterns.shape[1] <= MOST_CHANNELS else None
        self._modes, slow = select(found, self._energies, frame.reduction.cut, loadings)
        self.time_unit, self._step = self._choose_unit()
        self.notes = [*notes, *self._doubts(slow, found.complete)]

    def __len__(self) -> int:
        return len(self._modes)

    def __repr__(self) -> str:
        return "\n".join([*summary(self.table(), self.time_unit), *self.notes])

    def _repr_html_(self) -> str:
        lines = pd.DataFrame({"": repr(self).splitlines()}).to_html(index=False, header=False)
        return lines + display(self.table(), self.time_unit).to_html(index=False) * bool(len(self))

    def table(self) -> pd.DataFrame:
        """A row for each mode, by falling share of the variance: the rows of modes.csv."""
        return self._table.copy()

    @cached_property
    def shapes(self) -> xr.DataArray:
        """Complex amplitudes (mode, *space): a mode is Re(shape·exp(λt)), with Im λ ≥ 0.

        t counts from the first sample of the first trajectory. A driven mode's phase wanders, so
        only its differences over space mean anything. For complex data these are the shapes of
        the real part, and the coordinate `imaginary` holds those of the imaginary part.
        """
        channels = np.array([self._amplitudes(mode)[:, 0] for mode in self._modes], complex)
        channels = channels.reshape(len(self), len(self._frame.spreads)) * self._frame.spreads
        patterns = self._frame.reduction.patterns
        cells = channels.real.astype(patterns.dtype) @ patterns
        cells = cells + 1j * (channels.imag.astype(patterns.dtype) @ patterns)
        space = self._record.values.shape[1:]
        if self._record.values.dtype.kind != "c":
            return over_space(self._record, cells.reshape(len(self), *space), "mode")
        both = cells.reshape(len(self), *space, 2)
        shapes = over_space(self._record, both[..., 0], "mode")
        return shapes.assign_coords(imaginary=(shapes.dims, both[..., 1]))

    def reconstruct(self, times: Any = None) -> Any:
        """The mean, the trend and the modes, without the noise, laid out as the record was.

        Args:
            times: Numbers or dates, as the record has them; its own times unless given. With
                several trajectories, the result then has a leading axis for them.
        """
        record = self._record
        if times is None:
            return self._layout(self._at_rows(np.arange(len(record))))
        column = time_column(np.atleast_1d(times))
        if column.is_date != (record.dates is not None) or not (column.is_date or column.is_number):
            kind = "numbers" if record.dates is None else "dates"
            raise InputError(f"times must be {kind}, as those of the record are.")
        if not np.isfinite(column.values).all():
            raise InputError("times must be finite.")
        paths = []
        for run in range(record.trajectories):
            elapsed = record.elapsed(column.values, run) if column.is_date else column.values
            paths.append(self._shaped(self._cells_at(elapsed, run)))
        sample = self._sample
        if isinstance(sample, np.ndarray | list):
            stacked = np.array(paths).reshape(len(paths), len(paths[0]), *self._space)
            return stacked if len(paths) > 1 else stacked[0]
        if len(paths) == 1:
            result = at_other_times(sample, record, paths[0], column.values)
            return (
                result[:, 0].drop_vars("variable")
                if self._space == () and hasattr(result, "dims")
                else result
            )
        return xr.concat([frames_of(record, path, column.values) for path in paths], "trajectory")

    def _at_rows(self, rows: np.ndarray) -> np.ndarray:
        """The reconstruction, (rows, ...), at some samples of the record in time order."""
        record = self._record
        parts = [
            self._shaped(self._cells_at(record.times[rows[record.runs[rows] == run]], run))
            for run in np.unique(record.runs[rows])
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def forecast(self, steps: int) -> xr.Dataset:
        """The next `steps` samples: their `mean`, and a 95% band from `low` to `high`.

        The band is for what will be measured, noise included. Uneven records go on at their
        median step. Several trajectories give a leading dimension `trajectory`.
        """
        check_count("steps", steps)
        record, patterns, parts = self._record, self._frame.reduction.patterns, []
        check_memory(
            40.0 * steps * (patterns.shape[1] * record.trajectories + 100),
            "This forecast",
            "ask for fewer steps",
        )
        for run in range(record.trajectories):
            times, centre, margin = self._forecast_cells(steps, run)
            centre, margin = self._shaped(centre), self._shaped(margin)
            stamps = record.stamps(times, run)
            bands = {"mean": centre, "low": centre - margin, "high": centre + margin}
            parts.append(xr.Dataset({k: frames_of(record, v, stamps) for k, v in bands.items()}))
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
        angles, *curves = density(self._fit, self._energies / self._variance)
        scale = 2 * np.pi * self._step
        names = ("density", "background")
        variables = {k: ("frequency", v * scale) for k, v in zip(names, curves, strict=True)}
        return xr.Dataset(variables, {"frequency": angles / scale})

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the record's spectrum with the modes marked, on `ax` or on a new figure."""
        from koopspec.plotting.records import plot_spectrum

        return plot_spectrum(self.spectrum(), self.table(), self.time_unit, ax)

    @cached_property
    def _variance(self) -> float:
        """About each trajectory's mean, without the outliers."""
        own = self._energies @ [channel.y.var() for channel in self._fit.samples.channels]
        return float(own + self._frame.reduction.left_out)

    @cached_property
    def _sample(self) -> Any:
        """The record's layout, around values that take no memory."""
        return self._layout(np.broadcast_to(np.nan, self._record.values.shape))

    @cached_property
    def _space(self) -> tuple[int, ...]:
        """The shape of one sample, as the user gave it."""
        sample = self._sample[0] if isinstance(self._sample, list) else self._sample
        return () if sample.ndim == 1 else self._record.values.shape[1:]

    @cached_property
    def _table(self) -> pd.DataFrame:
        step, rows = self._step, []
        unit = SINGULAR[self.time_unit] if self._record.dates is not None else ""
        roots = fundamentals(self._modes, self._fit.samples.resolution)
        patterns = np.nan_to_num(self._frame.reduction.patterns).astype(float)
        cells = np.isfinite(self._frame.reduction.mean).sum()
        metric = (
            np.outer(self._frame.spreads, self._frame.spreads) * (patterns @ patterns.T) / cells
        )

        def period(turn: float) -> float:
            return 2 * np.pi * step / turn if turn > 0 else np.inf

        for mode, root in zip(self._modes, roots, strict=True):
            rate, turn, margin = mode.exponent.real, mode.exponent.imag, mode.turn_margin
            periods = [period(turn + k * margin) if turn else np.nan for k in (0, 1, -1)]
            # A growing mode's decay time is negative.
            lives = [
                -step / r if r < 0 or (r > 0 and rate > 0) else np.inf for r in (rate, *mode.rates)
            ]
            amplitudes = self._amplitudes(mode)
            square = np.einsum("cr,cd,dr->", amplitudes.conj(), metric, amplitudes).real
            rows.append(
                (
                    *(mode.kind, *periods, unit, turn / (2 * np.pi * step), rate / step, *lives),
                    np.sqrt(square / amplitudes.shape[1]),
                    min(mode.variance / self._variance, 1.0),
                    period(root.exponent.imag) if root else np.nan,
                    mode.evidence,
                )
            )
        types = {name: object if name in ("kind", "unit") else float for name in COLUMNS}
        return pd.DataFrame(rows, columns=COLUMNS).astype(types)

    def _amplitudes(self, mode: Mode) -> np.ndarray:
        """(channels, runs), at each run's start; for a sustained wave, its mean over the record."""
        if not mode.waves or (
            mode.poles and mode.exponent.imag == self._fit.noise.poles[mode.poles[0]].imag
        ):
            return self._driven_shapes[mode.poles[0]][:, None] * self._frame.scales
        samples = self._fit.samples
        t = np.linspace(0, samples.span, 200)
        own = np.exp(mode.exponent * t)
        parts = [wave.amplitudes * np.vdot(own, wave.at(samples, t)) for wave in mode.waves]
        return np.sum(parts, axis=0) * self._frame.scales / np.vdot(own, own)

    @cached_property
    def _driven_shapes(self) -> dict[int, np.ndarray]:
        poles = [mode.poles[0] for mode in self._modes if mode.poles]
        return {pole: prediction.driven_shape(self._fit, pole) for pole in poles}

    def _channels(self, times: np.ndarray, run: int) -> np.ndarray:
        fit, t = self._fit, (times - self._frame.starts[run]) / self._frame.step
        waves = [wave for mode in self._modes for wave in mode.waves]
        waves += [wave for wave in fit.waves if is_trend(fit, wave)]
        poles = [pole for mode in self._modes for pole in mode.poles]
        values = prediction.fixed_part(fit, waves, t, run)
        if fit.noise.poles[poles].imag.all():  # A decay that noise drives follows the drift itself.
            values += prediction.drift(fit, t, run)
        return values + prediction.driven_part(fit, poles, t, run)

    def _cells_at(self, times: np.ndarray, run: int, cells: Any = slice(None)) -> np.ndarray:
        """The reconstruction of one trajectory, as (times, flat real cells)."""
        return self._in_cells(self._channels(times, run), run, cells)

    def _forecast_cells(
        self, steps: int, run: int, cells: Any = slice(None)
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times, the mean and half the band."""
        frame, t = self._frame, self._fit.samples.spans[run] + np.arange(1.0, steps + 1)
        mean, margins = prediction.forecast(self._fit, t, run)
        margins = margins * frame.spreads * frame.scales[run]
        squares = margins**2 @ frame.reduction.patterns[:, cells] ** 2
        margin = np.sqrt(squares + 1.96**2 * frame.reduction.remainder[cells])
        return frame.starts[run] + t * frame.step, self._in_cells(mean, run, cells), margin

    def _in_cells(self, channels: np.ndarray, run: int, cells: Any) -> np.ndarray:
        frame, reduction = self._frame, self._frame.reduction
        size = 16.0 * len(channels) * len(reduction.mean[cells])
        check_memory(size, "This reconstruction", "pass a few times")
        scores = channels * frame.spreads * frame.scales[run] + frame.means[:, run]
        scores = scores.astype(reduction.patterns.dtype)
        return scores @ reduction.patterns[:, cells] + reduction.mean[cells]

    def _shaped(self, cells: np.ndarray) -> np.ndarray:
        if self._record.values.dtype.kind == "c":
            cells = cells[:, ::2] + 1j * cells[:, 1::2]
        return cells.reshape(len(cells), *self._record.values.shape[1:])

    def _choose_unit(self) -> tuple[str, float]:
        """The unit and the step in it. A tide that is read in minutes gets hours."""
        unit, step = self._record.unit, self._frame.step
        turns = [mode.exponent.imag for mode in self._modes if mode.kind != "decay"]
        for small, large in (("seconds", "minutes"), ("minutes", "hours")):
            dated = self._record.dates is not None and unit == small
            if dated and turns and 2 * np.pi * step / turns[0] > 120:
                unit, step = large, step * SECONDS[small] / SECONDS[large]
        return unit, step

    def _doubts(self, slow: list[Mode], complete: bool) -> list[str]:
        def period(turn: float) -> str:
            return f"{2 * np.pi * self._step / turn:.6g} {self.time_unit}".strip()

        notes = []
        turns = np.array([wave.exponent.imag for wave in self._fit.waves])
        for mode in self._modes:
            rival = mode.waves[0].rival if mode.waves else None
            if rival and np.abs(turns - rival).min() > self._fit.samples.resolution:
                notes.append(
                    f"The gaps leave the period {period(mode.exponent.imag)} in doubt: its alias "
                    f"{period(rival)} fits almost as well."
                )
            if mode.pair and mode.variance > 0.01 * self._variance:
                notes.append(
                    f"The cycle of {period(mode.exponent.imag)} changes in strength or phase. Two "
                    f"cycles, of {' and '.join(map(period, mode.pair))}, would do the same, and "
                    "only a longer record can tell."
                )
        for mode in slow:
            if mode.variance > 0.1 * self._variance:
                about = f"{float(f'{2 * np.pi * self._step / mode.exponent.imag:.2g}'):g}"
                notes.append(
                    f"A swing of about {f'{about} {self.time_unit}'.strip()} is seen under three "
                    "times: too few to call it a cycle."
                )
        if crowds_an_end(self._fit.samples, [w for mode in self._modes for w in mode.waves[:1]]):
            notes.append(
                "Several faint cycles grow or fade at one end of the record, as noise that is "
                "louder there would. If the noise grows with the values, take their logarithm."
            )
        if not complete:
            notes.append("The search stopped at its limit on modes, so weaker ones may be missing.")
        return notes
