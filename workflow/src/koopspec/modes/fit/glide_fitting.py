"""Fit the spline of a gliding wave, by Gauss–Newton steps in turn with the noise."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave

MAX_STEPS = 12
"""A bound on the steps. Demodulation starts so near that a few are usually enough."""

TOLERANCE = 0.3
"""The steps end when the next promises less log-likelihood than this."""

STEP_FRACTIONS = (1, 0.3)
"""A step that overshoots is tried once more at a shorter length."""


def with_glide_refined(fit: Fit) -> Fit:
    """Return the fit in which the spline of the last wave has the highest likelihood."""
    for _ in range(MAX_STEPS):
        step, predicted_gain = _gauss_newton_step(fit, fit.waves[-1])
        if predicted_gain < TOLERANCE:
            break
        improved = _after_step(fit, step)
        if improved is None:
            break
        fit = improved
    return fit


def _after_step(fit: Fit, step: np.ndarray) -> Fit | None:
    """Return the fit after the longest fraction of a step that gains, or None if none does."""
    wave = fit.waves[-1]
    assert wave.glide
    for fraction in STEP_FRACTIONS:
        glide = replace(wave.glide, coefficients=wave.glide.coefficients + fraction * step)
        trial = revise(fit, add=[replace(wave, glide=glide.normalised())], drop=[wave])
        if trial.log_likelihood > fit.log_likelihood:
            return trial
    return None


def _gauss_newton_step(fit: Fit, wave: Wave) -> tuple[np.ndarray, float]:
    """Return the step of a glide's complex coefficients, and its predicted gain in log-likelihood.

    A glide is a spline whose real part is the wave's log-amplitude, and whose imaginary part adds
    to its phase. The trend and the amplitudes are projected out, as in variable projection.
    """
    triangles = []
    for index, whitener in enumerate(fit.whiteners):
        linear_terms, jacobian = _design(fit, wave, index)
        whitened = whitener.whiten(np.hstack([linear_terms, jacobian]))
        linear_terms, jacobian = np.hsplit(whitened, [linear_terms.shape[1]])
        system = np.column_stack([jacobian, fit.whitened[index]])
        projected = system - linear_terms @ np.linalg.lstsq(linear_terms, system)[0]
        # The triangle of a QR factorisation keeps the least-squares problem, in few rows.
        triangles.append(np.linalg.qr(projected, "r"))
    stacked = np.vstack(triangles)
    jacobian = stacked[:, :-1]
    residual = stacked[:, -1]

    # A unit prior on the step keeps in place the coefficients that the data hardly see.
    gradient = jacobian.T @ residual
    step = np.linalg.solve(jacobian.T @ jacobian + np.eye(len(gradient)), gradient)
    real, imaginary = step.reshape(2, -1)
    return real + 1j * imaginary, float(step @ gradient / 2)


def _design(fit: Fit, wave: Wave, index: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a channel's columns for the trend and the amplitudes, and the wave's Jacobian.

    The Jacobian is by the real parts of the spline's coefficients, and then by the imaginary.
    """
    assert wave.glide
    samples = fit.samples
    times = samples.channels[index].times
    trend = trend_columns(samples, times, 0, fit.degree)
    linear_terms = np.hstack([trend, wave.basis(samples, times).view(float)])

    splines = wave.glide.basis(times)
    by_log_envelope = wave.values(samples, index, wave.orders)[:, None] * splines
    by_phase = wave.values(samples, index, 1j * wave.orders)[:, None] * splines
    return linear_terms, np.hstack([by_log_envelope, by_phase])
