"""Modes as rows in the record's own units, and the doubts that go with them."""

from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.prediction import driven_shape
from koopspec.modes.judge.families import Mode, fundamentals
from koopspec.modes.judge.selection import LEAST_GAIN
from koopspec.modes.prepare.scaling import Scaling
from koopspec.modes.propose.peaks import ResidualSpectrum
from koopspec.quantities.phrases import percent

COLUMNS = (
    *("kind", "period", "period_low", "period_high", "unit", "frequency", "growth_rate"),
    *("decay_time", "decay_time_low", "decay_time_high", "amplitude", "variance_share"),
    *("harmonic_of", "evidence"),
)
FOR_SENTENCES = ("whole_share", "alias", "swells", "glides", "wanders")
LOW_ORDERS, MATTERS, MOST_HARMONICS = 6, 0.01, 24
"""A sure harmonic has a row if its order is low, or if it has this share of its waveform."""
CANCELLING = 1.25
"""The sum of the shares of the variance, from which modes are far from independent."""


@dataclass(frozen=True, eq=False)
class ModeRow:
    mode: Mode
    """With the variance of this frequency alone."""
    cycle: Mode
    """The whole cycle that it is the fundamental, or a harmonic, of."""
    whole: float
    """For a fundamental, the variance of all its waveform; and for a harmonic 0."""
    amplitudes: np.ndarray
    """(channels, runs), at each run's start; for a sustained wave, its mean over the record."""


def rows_of(fit: Fit, modes: list[Mode], variance_weights: np.ndarray) -> list[ModeRow]:
    """By falling variance, in which a fundamental counts with its harmonics."""
    roots, rows = fundamentals(modes, fit.samples.resolution), []
    for mode, root in zip(modes, roots, strict=True):
        family = [mode, *(each for each, own in zip(modes, roots, strict=True) if own is mode)]
        whole = 0 if root else sum(each.variance + each.sideband_variance for each in family)
        for place, part in enumerate(_harmonics(fit, mode, variance_weights)):
            rows.append(ModeRow(part, root or mode, whole * (place == 0), _amplitudes(fit, part)))
    return sorted(rows, key=lambda row: -(row.whole or row.mode.variance))


def _harmonics(fit: Fit, mode: Mode, variance_weights: np.ndarray) -> list[Mode]:
    if not mode.waves or len((wave := mode.waves[0]).orders) == 1:
        return [mode]
    samples, sizes, gains = (
        fit.samples,
        wave.harmonic_variances(variance_weights),
        wave.harmonic_gains.sum(axis=0),
    )
    own = variance_weights @ [
        np.mean(wave.values(samples, j) ** 2) for j in range(len(variance_weights))
    ]
    sizes *= min(own, mode.variance) / sizes.sum()
    count, length = samples.run_counts.sum(), samples.size / len(variance_weights)
    sure = gains > count + (LEAST_GAIN - 1) * np.sqrt(count)
    shown = sure & ((wave.orders <= LOW_ORDERS) | (sizes > MATTERS * sizes.sum()))
    shown &= (wave.orders > 1) & (
        wave.angular_frequencies < samples.max_frequency + samples.resolution
    )
    parts = [replace(mode, variance=mode.variance - sizes[1:].sum())]
    for place in [each for each in np.argsort(-sizes) if shown[each]][:MOST_HARMONICS]:
        order = wave.orders[place]
        faster = order**2 if wave.warp is not None and mode.kind == "damped" else 1
        faster = order if wave.glide else faster
        parts.append(
            Mode(
                mode.kind,
                complex(faster * mode.exponent.real, order * mode.exponent.imag),
                order * mode.frequency_half_width,
                (faster * mode.growth_rate_interval[0], faster * mode.growth_rate_interval[1]),
                sizes[place],
                length / 2 * np.log1p(2 * wave.harmonic_gains[:, place] / length).sum(),
                [wave.harmonic(place)],
            )
        )
    return parts


def _amplitudes(fit: Fit, mode: Mode) -> np.ndarray:
    samples, turn = fit.samples, mode.exponent.imag
    if not mode.waves or (mode.poles and turn == fit.noise.poles[mode.poles[0]].imag):
        return driven_shape(fit, mode.poles[0])[:, None]
    if mode.waves[0].warp is not None:
        return mode.waves[0].amplitudes[..., 0]
    t = np.linspace(0, samples.span, 200)
    if mode.waves[0].glide:  # At its strongest, with the phase of its start.
        start = np.angle(mode.waves[0].basis(samples, t[:1])[0, 0])
        return mode.waves[0].amplitudes[..., 0] * np.exp(1j * start)
    own = np.exp(mode.exponent * t)
    near = [w for w in mode.waves if abs(w.exponent.imag - turn) <= 6 * samples.resolution]
    parts = [wave.amplitudes[..., 0] * np.vdot(own, wave.basis(samples, t)[:, 0]) for wave in near]
    return np.sum(parts, axis=0) / np.vdot(own, own)


def columns_of(
    rows: list[ModeRow], frame: Scaling, step: float, unit: str, variance: float
) -> dict[str, list]:
    """Those of the table, and then the `FOR_SENTENCES`."""
    metric = frame.mean_square_form

    def period(turn: float) -> float:
        return 2 * np.pi * step / turn if turn > 0 else np.inf

    lines = []
    for row in rows:
        mode, wave = row.mode, row.mode.waves[0] if row.mode.waves else None
        rate, turn, margin = mode.exponent.real, mode.exponent.imag, mode.frequency_half_width
        periods = [period(turn + k * margin) if turn else np.nan for k in (0, 1, -1)]
        # A growing mode's decay time is negative.
        lives = [
            -step / r if r < 0 or (r > 0 and rate > 0) else np.inf
            for r in (rate, *mode.growth_rate_interval)
        ]
        square = np.einsum("cr,cd,dr->", row.amplitudes.conj(), metric, row.amplitudes).real
        lines.append(
            (
                *(mode.kind, *periods, unit, turn / (2 * np.pi * step), rate / step, *lives),
                np.sqrt(square / row.amplitudes.shape[1]),
                min(mode.variance / variance, 1.0),
                np.nan if row.whole else period(row.cycle.exponent.imag),
                mode.evidence,
                min(row.whole / variance, 1.0),
                period(wave.alias_frequency) if wave and wave.alias_frequency else np.nan,
                bool(wave and wave.external_evidence and wave.external_evidence.modulated_fraction),
                bool(wave and wave.glide),
                _wanders(mode),
            )
        )
    names = (*COLUMNS, *FOR_SENTENCES)
    return {name: [line[place] for line in lines] for place, name in enumerate(names)}


def _wanders(mode: Mode) -> bool:
    """Whether noise keeps the cycle up, so that it loses its phase and does not die away."""
    if mode.waves and mode.waves[0].warp is not None:
        return True
    is_driven = bool(mode.poles) and not any(
        wave.has_free_rate or wave.glide for wave in mode.waves[:1]
    )
    return mode.kind == "damped" and is_driven


def caveats(
    fit: Fit, modes: list[Mode], slow: list[Mode], step: float, unit: str, variance: float
) -> list[str]:
    def period(turn: float, figures: int = 6) -> str:
        return f"{float(f'{2 * np.pi * step / turn:.{figures}g}'):g} {unit}".strip()

    notes = [
        f"An oscillation of about {period(mode.exponent.imag, 2)} is seen under three times: "
        "too few to call it a cycle."
        for mode in slow
        if mode.variance > 10 * MATTERS * variance
    ]
    if (total := sum(mode.variance for mode in modes) / variance) > CANCELLING:
        notes.append(
            f"These modes' shares add up to {total:.0%}, so they partly cancel. Steady cycles do "
            "that to mimic one whose amplitude or period changes: do not take them one by one. "
            "Such a cycle is followed in a single trajectory of a few columns."
        )
    if all(mode.kind == "decay" for mode in modes) and not notes:
        # Waves that were fitted and then judged unsound are candidates still.
        whiteners, cycles = fit.whiteners, [wave for wave in fit.waves if wave.exponent.imag]
        series = []
        for j, white in enumerate(fit.whitened):
            waves = sum((wave.values(fit.samples, j) for wave in cycles), 0 * white)
            series.append(white + whiteners[j].whiten(waves[:, None])[:, 0])
        turn, chance = ResidualSpectrum.of(
            fit, [each / (each.std() or 1.0) for each in series]
        ).false_alarm()
        failed = ", yet it does not hold up on the other checks" if chance < MATTERS else ""
        if turn:
            notes.append(
                f"The likeliest candidate is a period of about {period(turn, 3)}. Chance would "
                f"give one as strong in {percent(chance)} of such records{failed}."
            )
    return notes


def rotation_signs(rows: list[ModeRow], frame: Scaling) -> np.ndarray:
    """For complex data: 1 for a mode that mostly turns anticlockwise, and −1 for clockwise."""
    patterns = np.nan_to_num(frame.reduction.patterns) * frame.deviations[:, None]
    areas = patterns[:, ::2] @ patterns[:, 1::2].T
    signs = [np.sum(row.amplitudes * (areas @ row.amplitudes.conj())).imag for row in rows]
    sizes = [np.sum(np.abs(row.amplitudes.T @ patterns) ** 2) for row in rows]
    return np.where(np.array(signs) < -MATTERS * np.array(sizes), -1, 1)
