"""Two likelihoods of the noise given the residuals, each in the form that Fisher scoring needs.

Whittle's approximation treats the periodogram's values as independent and exponential, and is quick
on long grids. The exact Gaussian likelihood takes short, sparse and uneven records.

Each residual comes as columns (samples, k). The first is the residual itself, and the others are
the uncertainty of the fitted trend. Adding their power to the residual's gives back what fitting
the trend removed, as restricted maximum likelihood (REML) does.
"""

from dataclasses import dataclass, replace

import numpy as np
from celerite2.driver import LinAlgError

from koopspec.modes.fit.kernels import Kernels, Whitener, oscillator_kernels
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.prepare.samples import Channel, Samples

DIFFERENCE_STEP = 1e-4
"""The relative step of the finite differences."""

MAX_EXACT_SAMPLES = 1500
"""The exact likelihood uses about this many samples of a channel at most, to bound its time."""

TOO_FEW_FOR_WHITTLE = 150
"""Whittle's approximation is asymptotic, so up to this many samples the exact one is used."""

MIN_WHITTLE_SPAN = 50
"""Several runs also need a median span of this many steps."""

SHORT_CHANNEL = 400
"""The samples below which gaps bias a periodogram most, and the exact likelihood is cheap."""

MIN_SHORT_COVERAGE = 0.9
"""The fraction of its grid that a short channel must fill for Whittle's approximation."""

MIN_LONG_COVERAGE = 0.5
"""The fraction that a longer one must fill."""

MAX_UNBINNED = 150
"""A periodogram with more frequencies than this is averaged in bins, to save time."""


@dataclass(frozen=True, eq=False)
class Linearisation:
    """One channel's likelihood near the current noise, as a least-squares problem.

    For small changes, the log-likelihood is a constant less
    ½·‖misfit − weight_jacobian·Δweights − pole_jacobian·Δpoles‖².
    """

    misfit: np.ndarray
    weight_jacobian: np.ndarray
    """One column for each kernel."""
    pole_jacobian: np.ndarray
    """Two columns for each pole: for its frequency in units of its rate, and for its log-rate."""


def needs_exact_likelihood(samples: Samples) -> bool:
    """Return whether the samples are too uneven, few or gappy for Whittle's approximation."""
    if not samples.gridded or samples.has_error_bars or samples.size <= TOO_FEW_FOR_WHITTLE:
        return True
    if len(samples.spans) > 1 and np.median(samples.spans) < MIN_WHITTLE_SPAN:
        return True
    longest = max(len(channel.times) for channel in samples.channels)
    min_coverage = MIN_SHORT_COVERAGE if longest < SHORT_CHANNEL else MIN_LONG_COVERAGE
    return samples.interior_coverage < min_coverage


@dataclass(frozen=True, eq=False)
class WhittleLikelihood:
    """The log-likelihood −Σ weight·(log S + I / S), for a spectrum S and a binned periodogram I."""

    frequencies: np.ndarray
    """The centres of the bins."""
    observed: np.ndarray
    """I, as (bins, channels)."""
    bin_weights: np.ndarray
    """(bins, channels): the number of independent frequencies in each bin."""
    background_spectra: np.ndarray
    """(bins, background kernels), which do not change as the noise is fitted."""

    @classmethod
    def of(
        cls, samples: Samples, noise: Noise, whitened: list[np.ndarray], whitened_by: Noise
    ) -> "WhittleLikelihood":
        """Return Whittle's likelihood of the residuals, for noise with the kernels of `noise`.

        `whitened` holds each channel's residual as whitened by the noise `whitened_by`, and then
        any columns for the trend's uncertainty, whose power is added. A nearly white series has no
        spectral leakage. So the periodogram is taken of that, is averaged in bins that are narrow
        near the poles, and is then multiplied by the spectrum of `whitened_by`.
        """
        powers = []
        for channel, columns in zip(samples.channels, whitened, strict=True):
            total_power = np.zeros(1)
            for column in columns.T:
                frequencies, power = periodogram(samples, channel, column)
                total_power = total_power + power
            powers.append(total_power / channel.run_count)

        # At 0 and at the Nyquist frequency the transform is real, with half the degrees of freedom.
        is_real = (frequencies == 0) | np.isclose(frequencies, np.pi, rtol=0, atol=1e-9)
        weights = np.where(is_real, 0.5, 1)
        bin_starts = _bin_starts(frequencies, np.append(noise.poles, whitened_by.poles))
        bin_sizes = np.add.reduceat(weights, bin_starts)
        centres = np.add.reduceat(weights * frequencies, bin_starts) / bin_sizes
        power_sums = np.add.reduceat(weights[:, None] * np.array(powers).T, bin_starts)

        # A channel of n samples has n / 2 independent frequencies, which the bins share.
        frequency_counts = [len(channel.times) / 2 for channel in samples.channels]
        return cls(
            frequencies=centres,
            observed=power_sums / bin_sizes[:, None] * whitened_by.spectra(centres, gridded=True),
            bin_weights=np.outer(bin_sizes / bin_sizes.sum(), frequency_counts),
            background_spectra=noise.background.spectra(centres),
        )

    def log_likelihood(self, noise: Noise) -> float:
        expected = self._kernel_spectra(noise) @ noise.kernel_weights.T
        return -float(np.sum(self.bin_weights * (np.log(expected) + self.observed / expected)))

    def linearise(self, noise: Noise) -> list[Linearisation]:
        """Return each channel's weighted least-squares problem for one step of Fisher scoring.

        A bin's periodogram I has the mean S, the model's spectrum, and the variance S² / weight. So
        the misfit is (I − S)·√weight / S, and the Jacobians are the derivatives of S, scaled alike.
        """
        spectra = self._kernel_spectra(noise)
        # After the background's kernels come two for each pole: an oscillator's position and
        # velocity.
        driven = slice(len(noise.background), None)
        # A kernel depends only on its own pole, so one finite difference moves all the frequencies
        # at once, and another all the decay rates.
        perturbed = [
            oscillator_kernels(poles).spectra(self.frequencies)
            for poles in _perturbed_poles(noise.poles)
        ]
        # (bins, driven kernels, the two parameters of the kernel's pole)
        derivatives = (np.stack(perturbed, axis=2) - spectra[:, driven, None]) / DIFFERENCE_STEP

        problems = []
        root_weights = np.sqrt(self.bin_weights.T)
        for index, kernel_weights in enumerate(noise.kernel_weights):
            inverse_errors = root_weights[index] / (spectra @ kernel_weights)
            weighted = derivatives * kernel_weights[driven, None]
            of_positions, of_velocities = weighted[:, ::2], weighted[:, 1::2]
            by_pole = (of_positions + of_velocities).reshape(len(spectra), 2 * len(noise.poles))
            problem = Linearisation(
                misfit=self.observed[:, index] * inverse_errors - root_weights[index],
                weight_jacobian=spectra * inverse_errors[:, None],
                pole_jacobian=by_pole * inverse_errors[:, None],
            )
            problems.append(problem)
        return problems

    def _kernel_spectra(self, noise: Noise) -> np.ndarray:
        """Return the spectrum of every kernel, as (bins, kernels)."""
        driven_spectra = oscillator_kernels(noise.poles).spectra(self.frequencies)
        return np.hstack([self.background_spectra, driven_spectra])


@dataclass(frozen=True, eq=False)
class ExactLikelihood:
    """The log-likelihood −½·Σ (log d + e² / d), for innovations e with the variances d."""

    channels: list[Channel]
    residuals: list[np.ndarray]

    @classmethod
    def of(cls, samples: Samples, residuals: list[np.ndarray]) -> "ExactLikelihood":
        """Return the likelihood of these residuals, or of a subsample of them if they are long."""
        channels = []
        kept_residuals = []
        for channel, columns in zip(samples.channels, residuals, strict=True):
            rows = _subsample(len(channel.times))
            channels.append(channel.take(rows))
            kept_residuals.append(columns[rows])
        return cls(channels, kept_residuals)

    def log_likelihood(self, noise: Noise) -> float:
        """Return the log-likelihood, or −∞ if rounding leaves a covariance with no factor."""
        deviance = 0.0
        for index, weights in enumerate(noise.kernel_weights):
            try:
                innovations, variances = self._innovations(index, noise.kernels, weights)
            except LinAlgError:
                return -np.inf
            squares = np.sum(innovations**2, axis=1)
            deviance += float(np.sum(np.log(variances) + squares / variances))
        return -deviance / 2

    def linearise(self, noise: Noise) -> list[Linearisation]:
        """Return each channel's least-squares problem."""
        perturbed_kernels = []
        for pole_index in range(len(noise.poles)):
            for perturbed in _perturbed_poles(noise.poles):
                poles = noise.poles.astype(complex)
                poles[pole_index] = perturbed[pole_index]
                perturbed_kernels.append(replace(noise, poles=poles).kernels)
        return [
            self._linearise_channel(index, noise, perturbed_kernels)
            for index in range(len(self.channels))
        ]

    def _linearise_channel(
        self, index: int, noise: Noise, perturbed_kernels: list[Kernels]
    ) -> Linearisation:
        """Return one channel's least-squares problem for Fisher scoring, by finite differences.

        The innovations e are the errors of one-step prediction, and have the variances d. The
        Fisher information of a Gaussian is Σ (∂e)² / d + ½·Σ (∂ log d)², so the problem has a row
        for each e, and then a row for each d. Each of `perturbed_kernels` has one parameter of one
        pole moved by `DIFFERENCE_STEP`.
        """
        weights = noise.kernel_weights[index]
        innovations, variances = self._innovations(index, noise.kernels, weights)
        deviations = np.sqrt(variances)[:, None]

        def change(kernels: Kernels, new_weights: np.ndarray) -> np.ndarray:
            new_innovations, new_variances = self._innovations(index, kernels, new_weights)
            of_innovations = (new_innovations - innovations) / deviations
            return np.append(of_innovations, np.log(new_variances / variances) / np.sqrt(2))

        # The added variance gives a step to a weight that is 0.
        weight_steps = DIFFERENCE_STEP * (weights + variances.min())
        changes = [change(noise.kernels, weights + step) for step in np.diag(weight_steps)]
        changes += [change(kernels, weights) for kernels in perturbed_kernels]
        steps = np.append(weight_steps, [DIFFERENCE_STEP] * len(perturbed_kernels))
        jacobian = np.array(changes).T / steps

        # With this misfit, jacobianᵀ·misfit is the gradient of the log-likelihood.
        standardised = innovations / deviations
        excess_variances = np.sum(standardised**2, axis=1) - 1
        return Linearisation(
            misfit=np.append(-standardised, excess_variances / np.sqrt(2)),
            weight_jacobian=jacobian[:, : len(weights)],
            pole_jacobian=jacobian[:, len(weights) :],
        )

    def _innovations(
        self, index: int, kernels: Kernels, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one channel's innovations under that mixture, and their variances."""
        whitener = Whitener(self.channels[index], kernels, weights)
        return whitener.innovations(self.residuals[index]), whitener.variances


Likelihood = WhittleLikelihood | ExactLikelihood


def _perturbed_poles(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles after a small step in frequency, and after one in the rate's logarithm.

    The step in frequency is in units of the pole's decay rate. A real pole does not take it.
    """
    frequency_steps = np.where(poles.imag > 0, -DIFFERENCE_STEP * poles.real, 0)
    return poles + 1j * frequency_steps, poles + DIFFERENCE_STEP * poles.real


def _bin_starts(frequencies: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Return the index at which each bin starts. Bins are narrow where a spectrum changes fast."""
    if len(frequencies) <= MAX_UNBINNED:
        return np.arange(len(frequencies))
    # From 0 upwards, bins hold one frequency each at first, and then widen by 6% at a time.
    widening_edges = np.cumsum(np.maximum(1, 0.06 * 1.06 ** np.arange(300))) * frequencies[1]
    even_edges = np.linspace(0, np.pi, 40)
    edges = [np.zeros(1), widening_edges, even_edges]
    # On a peak, they are a sixth of its half-width, and they widen exponentially down its flanks.
    offsets_in_half_widths = np.sinh(np.arange(-24, 25) / 6)
    for pole in poles[poles.imag > 0]:
        edges.append(pole.imag - pole.real * offsets_in_half_widths)
    starts = np.searchsorted(frequencies, np.concatenate(edges) - 1e-12)
    return np.unique(starts[starts < len(frequencies)])


def _subsample(count: int) -> np.ndarray:
    """Return about `MAX_EXACT_SAMPLES` of so many rows, or all if there are no more.

    A third are scattered over the record, and show the slow noise. The rest lie in four unbroken
    blocks, and show the fast noise.
    """
    rows = np.arange(count)
    if count <= MAX_EXACT_SAMPLES:
        return rows
    kept_fraction = MAX_EXACT_SAMPLES / count
    is_scattered = np.random.default_rng(0).random(count) < kept_fraction / 3
    position_in_quarter = rows * 4 / count % 1
    is_in_block = position_in_quarter < 2 * kept_fraction / 3
    return rows[is_scattered | is_in_block]
