"""Notes on what the table of modes leaves out, and on how it could mislead."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.judge.mode import Mode
from koopspec.modes.propose.peaks import ResidualSpectrum
from koopspec.quantities.phrases import percent

NOTABLE_FRACTION = 0.1
"""A slow oscillation with this fraction of the variance is plain to see, so it is explained."""

CANCELLING_TOTAL = 1.25
"""Independent modes hold at most all of the variance. Beyond this total, they plainly cancel."""

SIGNIFICANT = 0.01
"""Below this false-alarm probability, a reader would wonder why a candidate was not accepted."""


def caveats(
    fit: Fit, modes: list[Mode], too_slow: list[Mode], step: float, unit: str, variance: float
) -> list[str]:
    """Return sentences on slow oscillations, on modes that cancel, or on the best candidate.

    Args:
        fit: The search's best fit.
        modes: The modes that are reported.
        too_slow: Those that were seen too few times to be.
        step: The search's step, in `unit`.
        unit: The unit of the periods, in the plural.
        variance: The record's, in the same terms as each mode's.
    """
    notes = []
    for mode in too_slow:
        if mode.variance > NOTABLE_FRACTION * variance:
            period = _period_text(mode.exponent.imag, step, unit, figures=2)
            notes.append(
                f"An oscillation of about {period} is seen under three times: "
                "too few to call it a cycle."
            )
    total_fraction = sum(mode.variance for mode in modes) / variance
    if total_fraction > CANCELLING_TOTAL:
        notes.append(
            f"These modes' shares add up to {total_fraction:.0%}, so they partly cancel. Steady "
            "cycles do that to mimic one whose amplitude or period changes: do not take them one "
            "by one. Such a cycle is followed in a single trajectory of a few columns."
        )
    has_cycle = any(mode.kind != "decay" for mode in modes)
    if has_cycle or notes:
        return notes
    return _note_on_best_candidate(fit, step, unit)


def _note_on_best_candidate(fit: Fit, step: float, unit: str) -> list[str]:
    """Return a sentence on the highest peak and its false-alarm probability, if there is a peak.

    It is for a record in which no cycle is reported. `step` is the search's time step, in `unit`.
    """
    # Waves that were fitted and then rejected are still candidates, so they are put back.
    cycles = [wave for wave in fit.waves if wave.angular_frequency != 0]
    series = []
    for index, (whitened, whitener) in enumerate(zip(fit.whitened, fit.whiteners, strict=True)):
        rejected = np.zeros(len(whitened))
        for wave in cycles:
            rejected += wave.values(fit.samples, index)
        with_cycles = whitened + whitener.whiten(rejected[:, None])[:, 0]
        series.append(with_cycles / (with_cycles.std() or 1.0))

    frequency, probability = ResidualSpectrum.of(fit, series).false_alarm()
    if frequency == 0:  # No frequency that may be searched has any power.
        return []
    period = _period_text(frequency, step, unit, figures=3)
    proviso = ", yet it does not hold up on the other checks" if probability < SIGNIFICANT else ""
    return [
        f"The likeliest candidate is a period of about {period}. Chance would "
        f"give one as strong in {percent(probability)} of such records{proviso}."
    ]


def _period_text(frequency: float, step: float, unit: str, figures: int) -> str:
    """Return the period of an angular frequency, to so many significant figures, with its unit."""
    rounded = float(f"{2 * np.pi * step / frequency:.{figures}g}")
    return f"{rounded:g} {unit}".strip()
