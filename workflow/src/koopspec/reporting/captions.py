"""The heading and the caption of every figure that a report can show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Caption:
    heading: str
    text: str


CAPTIONS = {
    "phase": Caption(
        "The phase along the record",
        "A held-out stretch, which no fit saw. The phase is a function of the state alone, and "
        "should rise steadily through each turn, whatever the shape of the cycle.",
    ),
    "orbit": Caption(
        "The cycle and its phase response",
        "The phase is 0 where the first coordinate peaks. Where a response curve is known, a small "
        "kick advances the phase by its size times the curve's value. Bands are 95% intervals.",
    ),
    "levels": Caption(
        "Level sets",
        "Over the region that the data cover, with a held-out path from the dot. States of one "
        "phase (isochrons) move in step, and those of one amplitude (isostables) decay together. "
        "Grey marks states outside the function's basin.",
    ),
    "along": Caption("Along a held-out run", "Each function beside what its eigenvalue predicts."),
    "sweep_rates": Caption(
        "The rates along the sweep",
        "A line follows one equilibrium or cycle, and bars are 95% intervals. A cross marks where "
        "a growth rate changes its sign.",
    ),
    "sweep": Caption(
        "Sweep",
        "On held-out data. Lines are medians over the seeds, and bands their range.",
    ),
    "record": Caption(
        "The record", "The measurements, and what the trend and the modes make of them."
    ),
    "fold": Caption(
        "Folded", "The leading cycle by its phase, without the trend and the other modes."
    ),
    "track": Caption(
        "The cycle in time", "Its envelope and its period, while it is clear of the noise."
    ),
    "backbone": Caption(
        "The backbone curve", "The ring-down's frequency and damping at each amplitude."
    ),
    "spectrum": Caption(
        "The spectrum", "How the variance spreads over periods, with each cycle marked."
    ),
    "comparison": Caption(
        "Losses",
        "A dictionary's loss is its mean squared residual, plus a penalty on its condition number.",
    ),
    "run": Caption(
        "A free run",
        "A forecast from one held-out state, given nothing more but any inputs, beside the truth.",
    ),
    "shapes": Caption(
        "Shapes",
        "Where each leading mode is strong, and which places lead or lag. Phase is left out "
        "where the amplitude is under a tenth of its peak.",
    ),
    "cycle": Caption(
        "Through one cycle", "The strongest cycle alone, without its growth or decay."
    ),
    "frame": Caption("A frame and its reconstruction", "From the middle of the record."),
    "outlook": Caption(
        "Forecast",
        "The band is for what will be measured, noise included, if the record goes on as it was.",
    ),
    "pseudospectra": Caption(
        "Pseudospectrum",
        "τ(z) is the least residual that any function of the dictionary has at z. Eigenvalues in "
        "dark regions are not supported by the data. Level curves lie at 0.03, 0.1 and 0.3.",
    ),
    "refined": Caption(
        "The refined spectrum",
        "On one colour scale. The last panel adds windowed averages along the learned step, and is "
        "measured on held-out pairs. A dark region does not prove that no spectrum lies there.",
    ),
    "convergence": Caption(
        "Its convergence",
        "Where there is spectrum, a window of L steps has a residual of about π/L, until the "
        "step's own error or noise takes over.",
    ),
    "approximate": Caption(
        "Approximate eigenfunctions",
        "A step turns each by its own frequency. It lives on the orbits that hold that frequency.",
    ),
    "variance": Caption(
        "Without the noise",
        "On the right, what is random in a step is taken out of each residual, by comparing the "
        "successors of neighbouring states. The dictionary's own error is left.",
    ),
    "confirmation": Caption(
        "The test over several steps",
        "A true eigenfunction's autocorrelation follows λᵏ, however noisy the system. Bars are "
        "two standard errors. One whose residual is mostly its own error is never confirmed.",
    ),
    "measure": Caption(
        "Spectral measure",
        "How a coordinate's mean square spreads over frequencies. An eigenvalue is a spike, and a "
        "continuous spectrum a band. The smoothing can dip below zero.",
    ),
    "packets": Caption(
        "Wave packets",
        "The part of that coordinate which turns at each dotted frequency, over the phase plane.",
    ),
    "eigenfunctions": Caption(
        "Eigenfunctions", "The leading modes of the table, on the training data."
    ),
    "modes": Caption("Mode maps", "Grey marks land and cells without data. A box marks Niño 3.4."),
    "forecasts": Caption(
        "The dictionary's forecasts",
        "On held-out data. forecast runs freely, and predict takes powers of K, whose error has "
        "a bound on stationary data. An error of 1 is as large as the data's own spread.",
    ),
    "training": Caption("Training", "The weights of the best epoch are kept."),
    "oscillation": Caption(
        "El Niño's mode through one cycle",
        "From the peak of Niño 3.4, which the box marks, at the mode's typical size.",
    ),
    "hindcasts": Caption(
        "Hindcasts",
        "Every model is refitted each two years on the past alone. The band is a 95% interval.",
    ),
    "prospect": Caption("The months ahead", "The band holds 95% of errors like the hindcasts'."),
    "skill": Caption("Skill on one split", "Every choice was made within the training years."),
}
"""By the stem of a figure's file, in the order in which a section shows them."""
