"""A refined spectrum in plain words."""

import numpy as np

from koopspec.quantities.phrases import listed, percent
from koopspec.refined.results import Refined, Status

SHOWN_ARCS = 4
"""The longest arcs that a sentence lists. The others are only counted."""
REASONS = {
    Status.NO_SPECTRUM: "no spectrum was found. That does not prove a gap: it may lie in functions "
    "that were not tried, or in states that the data lack",
    Status.STEP_ERROR: "the learned step is not accurate enough for a longer window. More data may "
    "help",
    Status.NOISE: "noise sets a floor, since a residual counts all that one step cannot predict",
    Status.FEW_PAIRS: "the residual is under the tolerance, but the test part is too small to be "
    "sure of that",
}
STATIONARY = (
    "These data look stationary, so the spectrum passes within each residual of its point on the "
    "unit circle."
)
TRANSIENT = (
    "These data do not look stationary, so a small residual shows only a point of the "
    "pseudospectrum, which may lie far from the spectrum."
)


def describe_refined(refined: Refined) -> list[str]:
    """Return sentences on which angles are resolved, why the rest are not, and what that proves."""
    certificate = refined.certificate
    angles = refined.averages.angles
    is_resolved = certificate.statuses == Status.RESOLVED
    if is_resolved.all():
        extent = "All"
    elif is_resolved.any():
        extent = percent(is_resolved.mean()).capitalize()
    else:
        extent = "None"
    sentences = [
        f"{extent} of the unit circle is resolved to {refined.tolerance:g}. The held-out residual "
        f"is {certificate.residuals.mean():.2g} on average, and {certificate.residuals.max():.2g} "
        "at worst."
    ]
    if is_resolved.any() and not is_resolved.all():
        sentences.append(f"The resolved angles are {_arcs_text(angles, is_resolved)}.")
    for status, reason in REASONS.items():
        has_status = certificate.statuses == status
        if has_status.any():
            sentences.append(f"At the angles {_arcs_text(angles, has_status)}, {reason}.")
    sentences.append(STATIONARY if refined.is_stationary else TRANSIENT)
    return sentences


def _arcs_text(angles: np.ndarray, is_chosen: np.ndarray) -> str:
    """Return the longest stretches of the chosen angles, in radians, and a count of the others."""
    edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    longest_first = np.argsort(-(stops - starts), kind="stable")
    phrases = []
    for arc in np.sort(longest_first[:SHOWN_ARCS]):
        first, last = f"{angles[starts[arc]]:.3g}", f"{angles[stops[arc] - 1]:.3g}"
        phrases.append(first if first == last else f"{first} to {last}")
    left_out = len(starts) - len(phrases)
    if left_out:
        phrases.append("1 more arc" if left_out == 1 else f"{left_out} more arcs")
    return listed(phrases)
