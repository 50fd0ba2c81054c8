"""What kind of set a long run of the step has settled on, and how well its numbers are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import root
from scipy.special import stdtrit

from koopspec.attractors.averages import (
    birkhoff_weights,
    log_stretches,
    lyapunov_exponents,
    mean_stretches,
    strongest_frequency,
)
from koopspec.attractors.cycles import CLOSED, closing_frequency, cycle_along
from koopspec.attractors.refinement import Refinement, half_width
from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR
from koopspec.attractors.step import Step

MOST_EXPONENTS = 6
MOST_TONES = 3
"""The neutral directions that a torus may have."""
BATCH = 12
PRECISION = 0.02
"""Chaotic runs are made in batches, until the largest exponent is known to this share."""
SHEAR = 4.0
"""The e-foldings in a run that chaos must exceed. Orbits of different periods part in proportion
to time, which the weighted average reads as 2.3."""
DISSIPATION = 0.1
"""The share of its stretching by which a chaotic attractor must shrink volumes. A chaotic sea of
a conservative system shrinks none."""


@dataclass(frozen=True, eq=False)
class Surveyor:
    """Measures attractors by runs of `length` steps. An exponent within 1/`length` is neutral."""

    step: Step
    refinement: Refinement
    length: int

    def propose(self, start: np.ndarray) -> Attractor | None:
        """The attractor that a settled state lies on, still without intervals, if it is on one."""
        run = self.step.run(start[None], self.length, self.length // 4)[0]
        if not np.isfinite(run).all():
            return None
        jacobians = self.step.jacobians(run)
        exponents = lyapunov_exponents(jacobians[None], MOST_EXPONENTS)[0]
        found = Attractor("chaotic", run, exponents, 0 * exponents)
        if exponents[0] > SHEAR / self.length:
            growth_of_volumes = np.linalg.slogdet(jacobians)[1].mean()
            least = max(DISSIPATION * exponents[0], SHEAR / self.length)
            return found if growth_of_volumes < -least or len(exponents) == 1 else None
        neutral = np.sum(exponents > -1 / self.length)
        if not neutral:
            return self._equilibrium(found) or self._periodic_points(found)
        features = self.step.features(run)
        if exponents[0] > 1 / self.length or np.sqrt(features.var(axis=0).sum()) < CLOSED:
            return None
        exponents[:neutral] = 0
        if frequency := closing_frequency(features):
            return replace(found, kind="cycle", frequency=frequency) if neutral == 1 else None
        if 1 < neutral <= MOST_TONES:
            return replace(found, kind="torus", frequency=strongest_frequency(features))
        return None

    def measure(self, attractor: Attractor, starts: np.ndarray, is_approached: bool) -> Attractor:
        """With its intervals and, for a cycle, its curves. `starts` are other states on it.

        The error of the step is the scatter of the draws' Jacobians along the step's own run. For
        chaos, the sampling error of many runs is added in quadrature. Unless paths are seen to
        approach the attractor, the data hardly show the directions across it. The step's errors
        may then all have one sign, so they are not allowed to cancel along the run.
        """
        run = attractor.states
        jacobians = self.step.jacobians(run)
        errors = self.step.derivatives(self._errors, run)
        jacobians = np.concatenate([jacobians[None], jacobians + errors])
        if attractor.kind == "equilibrium":
            moduli = np.abs(np.linalg.eigvals(jacobians[:, 0])) + 1e-300
            estimates = -np.sort(-np.log(moduli))[:, :MOST_EXPONENTS]
        else:
            stretches = log_stretches(jacobians, MOST_EXPONENTS)
            estimates = mean_stretches(stretches)
            if not is_approached:
                one_signed = estimates[0] + np.abs(stretches - stretches[:, :1]).mean(axis=0)
                contracts = np.arange(estimates.shape[1]) >= _expanding_or_neutral(attractor)
                estimates = np.where(contracts, one_signed, estimates)
        estimates[:, attractor.exponents == 0] = 0
        attractor = replace(attractor, exponents=estimates[0], half_widths=half_width(estimates))
        if attractor.kind == "chaotic":
            return self._averaged(attractor, starts)
        if attractor.kind == "torus":
            return self._with_rough_frequency(attractor)
        has_neutral_direction = attractor.exponents[0] == 0
        return self._with_response(attractor, jacobians) if has_neutral_direction else attractor

    def _errors(self, states: np.ndarray) -> np.ndarray:
        return (self.refinement.errors(states) / self.step.spread)[..., self.step.varying]

    def _exponents(self, runs: np.ndarray) -> np.ndarray:
        jacobians = np.array([self.step.jacobians(run) for run in runs])
        return lyapunov_exponents(jacobians, MOST_EXPONENTS)

    def _equilibrium(self, found: Attractor) -> Attractor | None:
        """The fixed point beside the end of the run, which may still be on its way there."""
        last, varying = found.states[-1], self.step.varying

        def state_at(offset: np.ndarray) -> np.ndarray:
            return (last + offset @ np.diag(self.step.spread)[varying])[None]

        def change(offset: np.ndarray) -> np.ndarray:
            return self.step.offsets(self.step(state_at(offset)), state_at(offset))[0]

        offset = root(change, np.zeros(len(varying))).x
        is_fixed = np.linalg.norm(change(offset)) < 1e-8 and np.sqrt(np.mean(offset**2)) < NEAR
        if is_fixed and np.abs(np.linalg.eigvals(self.step.jacobians(state_at(offset)))).max() < 1:
            return replace(found, kind="equilibrium", states=state_at(offset))
        return None

    def _periodic_points(self, found: Attractor) -> Attractor | None:
        """The cycle of a map, which returns to the same state after a whole number of steps."""
        features = self.step.features(found.states[::-1])
        returns = np.flatnonzero(np.linalg.norm(features[1:] - features[0], axis=1) < CLOSED**3)
        if not len(returns) or not returns[0]:
            return None
        return replace(found, kind="cycle", frequency=2 * np.pi / (returns[0] + 1))

    def _averaged(self, attractor: Attractor, starts: np.ndarray) -> Attractor:
        exponents = attractor.exponents[None]
        for batch in np.array_split(starts, len(starts) // BATCH + 1):
            runs = self.step.run(batch, self.length)
            exponents = np.vstack([exponents, self._exponents(runs[np.isfinite(runs).all((1, 2))])])
            error = exponents.std(axis=0, ddof=1) / np.sqrt(len(exponents))
            sampling = stdtrit(len(exponents) - 1, 0.975) * error
            if sampling[0] < PRECISION * exponents[:, 0].mean():
                break
        # A run of n steps leaves a bias of the order of 1/n, which more runs do not shrink.
        half_widths = np.sqrt(attractor.half_widths**2 + sampling**2 + 1 / self.length**2)
        return replace(attractor, exponents=exponents.mean(axis=0), half_widths=half_widths)

    def _with_rough_frequency(self, attractor: Attractor) -> Attractor:
        """Without a response curve, the step's errors count in full, as a share of the motion."""
        run = attractor.states
        speed = np.linalg.norm(self.step.offsets(run[1:], run[:-1]))
        shifts = attractor.frequency * np.linalg.norm(self._errors(run[:-1]), axis=(1, 2)) / speed
        return replace(attractor, frequency_half_width=float(half_width(np.append(0, shifts))))

    def _with_response(self, attractor: Attractor, jacobians: np.ndarray) -> Attractor:
        """An error of the step moves a cycle's frequency by its mean product with the response."""
        run = attractor.states
        errors = self._errors(run[:-1])
        exponent = attractor.exponents[1] if len(attractor.exponents) > 1 else np.nan
        cycle, responses = cycle_along(self.step, run, jacobians, attractor.frequency, exponent)
        shifts = np.vecdot(errors, responses[1:]) @ birkhoff_weights(len(run) - 1)
        width = float(half_width(np.append(0, shifts)))
        return replace(attractor, cycle=cycle, frequency_half_width=width)


def _expanding_or_neutral(attractor: Attractor) -> int:
    """The directions along the attractor. Sampling can put a chaotic flow's 0 a little below 0."""
    return int(np.sum(attractor.exponents >= -DISSIPATION * max(attractor.exponents[0], 0)))
