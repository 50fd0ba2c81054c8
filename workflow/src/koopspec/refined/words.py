"""A refined spectrum in plain words."""

import numpy as np

from koopspec.quantities.phrases import listed, percent
from koopspec.refined.results import Refined, Status

SHOWN_ARCS = 4
REASONS = {
    Status.NO_SPECTRUM: "no spectrum was found. That does not prove a gap: it may lie in functions "
    "that were not tried, or in states that the data lack",
    Status.STEP: "the learned step is not accurate enough for a longer window. More data may help",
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
    """What is resolved, why the rest is not, and what that proves."""
    certificate, angles = refined.certificate, refined.averages.angles
    is_resolved = certificate.statuses == Status.RESOLVED
    share = "All" if is_resolved.all() else "None"
    if 0 < is_resolved.mean() < 1:
        share = percent(is_resolved.mean()).capitalize()
    sentences = [
        f"{share} of the unit circle is resolved to {refined.tolerance:g}. The held-out residual "
        f"is {certificate.residuals.mean():.2g} on average, and {certificate.residuals.max():.2g} "
        "at worst."
    ]
    if 0 < is_resolved.mean() < 1:
        sentences.append(f"The resolved angles are {_arcs(angles, is_resolved)}.")
    for status, reason in REASONS.items():
        if (is_chosen := certificate.statuses == status).any():
            sentences.append(f"At the angles {_arcs(angles, is_chosen)}, {reason}.")
    return [*sentences, STATIONARY if refined.is_stationary else TRANSIENT]


def _arcs(angles: np.ndarray, is_chosen: np.ndarray) -> str:
    """The longest stretches of the chosen angles, in radians, and a count of the others."""
    edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).reshape(-1, 2)
    longest = np.sort(np.argsort(edges[:, 0] - edges[:, 1], kind="stable")[:SHOWN_ARCS])
    arcs = [
        " to ".join(dict.fromkeys(f"{angles[index]:.3g}" for index in (first, after - 1)))
        for first, after in edges[longest]
    ]
    others = len(edges) - len(arcs)
    return listed(arcs + [f"{others} more arc{'s' * (others > 1)}"] * bool(others))
