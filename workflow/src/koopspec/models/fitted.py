"""What a fit found, as plain data. `Model` adds what can be done with it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.data.layout import Layout
from koopspec.dictionaries.functions import Functions
from koopspec.models.forecasting.committee import Committee
from koopspec.models.forecasting.forecaster import Skill
from koopspec.models.forecasting.novelty import Novelty
from koopspec.models.forecasting.runs import ByCommittee, ByDictionary, Runner
from koopspec.models.judgement.confirmation import Confirmation
from koopspec.models.judgement.heldout import Residuals
from koopspec.models.judgement.rates.claims import Claims
from koopspec.models.readout import Misfit, Readout
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A field that may be None is one that the stores of an earlier version lack."""

    matrix: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    residuals: np.ndarray
    residual_upper: np.ndarray
    variance_share: np.ndarray
    dt: float
    delays: int
    training: Training
    seed: int
    history: pd.DataFrame
    _functions: Functions
    _readout: Readout
    _factors: Mapping[str, Factor]
    _probe: tuple[np.ndarray, np.ndarray]
    """A few states and their lifts, by which `load` knows a user's dictionary again."""

    _confirmation: Confirmation | None = None
    _shared_defects: np.ndarray | None = None
    _residual_sums: Residuals | None = None
    _known_layout: Layout | None = None
    _committee: Committee | None = None
    _stride: int = 1
    _skill: Skill | None = None
    _novelty: Novelty | None = None
    _claims: Claims | None = None
    _misfit: Misfit | None = None

    @property
    def layout(self) -> Layout:
        """The names of the state's coordinates, its delays and inputs, and the unit of time."""
        return self._known_layout or Layout.of_states(self._functions.dimension, self.delays)

    @property
    def skill(self) -> Skill | None:
        """The forecast's errors on the test part, lead by lead."""
        return self._skill

    @property
    def _runner(self) -> Runner:
        if self._committee:
            return ByCommittee(self.layout, self._committee)
        return ByDictionary(self.layout, self._functions, self.matrix, self._readout, self._stride)
