"""The measures by which the paper compares dictionaries."""

import numpy as np

from koopspec.spectral.eigenpairs import spectrum_of
from koopspec.spectral.factor import Factor
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.training.dictionary import MEASURES
from koopspec.training.paper_loss import paper_loss
from koopspec.training.settings import Training


def paper_measures(factor: Factor, training: Training) -> dict[str, float]:
    """The loss, κ and the lifted forecast error, with K fitted on the pairs that measure it.

    They are NaN where those pairs are too few to fit K.
    """
    if factor.pairs <= factor.size:
        return dict.fromkeys((*MEASURES, "mean_squared_residual", "penalty"), np.nan)
    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    squares, kappa = np.mean(spectrum.residuals**2), spectrum.condition_number
    return {
        "loss": float(paper_loss(squares, np.log(kappa), training)),
        "condition_number": kappa,
        "forecast_error": factor.forecast_error(spectrum.matrix),
        "mean_squared_residual": float(squares),
        "penalty": float(paper_loss(0.0, np.log(kappa), training)),
    }


def inclusion_gap(factor: Factor, eigenvalues: np.ndarray, points: np.ndarray) -> float:
    """The mean, over points of the true spectrum, of τ or the distance to an eigenvalue if larger.

    The paper counts a point as included where τ is small and an eigenvalue of K is near.
    """
    distances = np.abs(points[:, None] - eigenvalues).min(axis=1)
    return float(np.maximum(pseudospectrum_of(factor, points), distances).mean())
