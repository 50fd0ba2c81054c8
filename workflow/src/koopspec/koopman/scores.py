"""The measures by which the paper compares dictionaries."""

import numpy as np

from koopspec.spectral.eigenpairs import spectrum_of
from koopspec.spectral.factor import Factor
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.training.dictionary import MEASURES
from koopspec.training.paper_loss import paper_loss
from koopspec.training.settings import Training


def paper_measures(factor: Factor, training: Training) -> dict[str, float]:
    """Return the loss and its two terms, κ, and the forecast error of the lifted states.

    As in the paper, K is fitted on the same pairs that measure it. All are NaN where those pairs
    are too few to fit K.
    """
    if factor.pairs <= factor.size:
        return dict.fromkeys((*MEASURES, "mean_squared_residual", "penalty"), np.nan)
    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    mean_squared_residual = np.mean(spectrum.residuals**2)
    log_condition = np.log(spectrum.condition_number)
    return {
        "loss": float(paper_loss(mean_squared_residual, log_condition, training)),
        "condition_number": spectrum.condition_number,
        "forecast_error": factor.forecast_error(spectrum.matrix),
        "mean_squared_residual": float(mean_squared_residual),
        "penalty": float(paper_loss(0.0, log_condition, training)),
    }


def inclusion_gap(factor: Factor, eigenvalues: np.ndarray, points: np.ndarray) -> float:
    """Return how far some points of the true spectrum are, on average, from being included.

    The paper counts a point as included where τ is small and an eigenvalue of K is near. So a
    point's gap is the larger of τ and its distance from the nearest eigenvalue.
    """
    distances = np.abs(points[:, None] - eigenvalues).min(axis=1)
    return float(np.maximum(pseudospectrum_of(factor, points), distances).mean())
