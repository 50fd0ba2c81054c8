"""The heading and the caption of every figure that a report can show."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Caption:
    heading: str
    text: str


CAPTIONS = {
    "phase": Caption(
        "The phase along the record",
        "This stretch of the record was held out from every fit. The phase is a function of the "
        "state alone, and should rise at a steady rate through each cycle, whatever the cycle's "
        "shape.",
    ),
    "orbit": Caption(
        "The cycle and its phase response",
        "The phase is 0 where the first coordinate peaks. A small kick to a coordinate advances "
        "the phase by the kick's size times that coordinate's phase response curve, which is "
        "shown where it is known. Bands are 95% intervals.",
    ),
    "levels": Caption(
        "Level sets",
        "Each function is drawn over the region that the data cover, with a held-out trajectory "
        "that starts at the dot. States of equal phase (isochrons) move in step, and states of "
        "equal amplitude (isostables) decay together. Grey marks states outside the function's "
        "basin of attraction.",
    ),
    "along": Caption(
        "Eigenfunctions along a held-out run",
        "Dots are each function's values along the run. The line is what its eigenvalue predicts "
        "from the first value.",
    ),
    "sweep_rates": Caption(
        "Growth rates and frequencies along the sweep",
        "Each line follows one equilibrium or cycle, and bars are 95% intervals. A cross marks "
        "where a growth rate changes its sign.",
    ),
    "sweep": Caption(
        "The quality of the fits along the sweep",
        "The residual and the count of trusted eigenpairs are measured on held-out data. Lines "
        "are medians over the seeds, and bands span the seeds' range.",
    ),
    "record": Caption(
        "The record",
        "The measurements are shown with their reconstruction from the trend and the modes.",
    ),
    "fold": Caption(
        "The folded record",
        "The samples are plotted against the phase of the leading cycle, after the trend and the "
        "other modes have been subtracted.",
    ),
    "track": Caption(
        "The cycle through time",
        "The cycle's amplitude, period and growth rate are shown for as long as it stands out "
        "from the noise.",
    ),
    "backbone": Caption(
        "The backbone curve",
        "The frequency and the damping ratio are plotted against the amplitude, as the "
        "oscillation dies away.",
    ),
    "spectrum": Caption(
        "The spectrum",
        "The spectral density shows how the variance is spread over periods. Each cycle that was "
        "found is marked.",
    ),
    "comparison": Caption(
        "Losses",
        "A dictionary's loss is its mean squared residual, plus a penalty on its condition number "
        "κ.",
    ),
    "run": Caption(
        "A free-running forecast",
        "The forecast starts from one held-out state, and is given nothing more except any "
        "inputs. Dots are the true values.",
    ),
    "shapes": Caption(
        "Mode shapes",
        "The amplitude shows where each leading mode is strong, and the phase shows which places "
        "lead or lag. The phase is left out where the amplitude is under a tenth of its peak.",
    ),
    "cycle": Caption(
        "Through one cycle",
        "The animation shows the strongest cycle alone, without its growth or decay.",
    ),
    "frame": Caption(
        "A frame and its reconstruction",
        "A frame from the middle of the record is shown with its reconstruction from the trend "
        "and the modes.",
    ),
    "outlook": Caption(
        "Forecast",
        "The 95% band is for the values that will be measured, noise included. It assumes that "
        "the system goes on behaving as it did in the record.",
    ),
    "pseudospectra": Caption(
        "Pseudospectrum",
        "τ(z) is the smallest residual that any combination of the dictionary's functions has for "
        "the eigenvalue z. Eigenvalues in dark regions are not supported by the data. Level "
        "curves lie at 0.03, 0.1 and 0.3.",
    ),
    "refined": Caption(
        "The refined spectrum",
        "All panels share one colour scale. The last one extends the dictionary by windowed "
        "averages along trajectories of the learned one-step model, and is measured on held-out "
        "pairs. A dark region does not prove that no spectrum lies there.",
    ),
    "convergence": Caption(
        "Convergence of the refined spectrum",
        "At a point of the spectrum, an average over a window of L steps has a residual of about "
        "π/L. It stops falling once noise, or the error of the learned one-step model, dominates.",
    ),
    "approximate": Caption(
        "Approximate eigenfunctions",
        "One time step multiplies each function by about exp(iω·dt), where ω is the angular "
        "frequency above its panel. Each is concentrated on the orbits whose motion contains that "
        "frequency.",
    ),
    "variance": Caption(
        "The pseudospectrum without the noise",
        "On the right, the variance of the random part of a step is subtracted from each squared "
        "residual, which leaves the dictionary's own error. That variance is estimated by "
        "comparing the successors of neighbouring states.",
    ),
    "confirmation": Caption(
        "The multi-step test",
        "The autocorrelation of a true eigenfunction at a lag of k steps is λᵏ, however noisy the "
        "system is. Bars are two standard errors. An eigenpair is never confirmed if its residual "
        "comes mostly from its own error, and not from noise.",
    ),
    "measure": Caption(
        "Spectral measure",
        "The measure shows how a coordinate's mean square is spread over frequencies. An "
        "eigenvalue gives a spike, and a continuous spectrum gives a band. Smoothing can make the "
        "curve dip below zero.",
    ),
    "packets": Caption(
        "Wave packets",
        "Each panel shows, over the phase plane, the part of that coordinate which oscillates at "
        "one of the frequencies that are dotted in the spectral measure.",
    ),
    "eigenfunctions": Caption(
        "Eigenfunctions",
        "The eigenfunctions of the first rows of the table are evaluated on the training data.",
    ),
    "modes": Caption(
        "Mode maps",
        "Grey marks land and cells without data. A box marks the Niño 3.4 region.",
    ),
    "forecasts": Caption(
        "Forecast errors by lead",
        "Errors are measured on held-out data. On the left, the method forecast runs freely, step "
        "by step. On the right, the method predict takes powers of the Koopman matrix K, and on "
        "stationary data its error has a bound. An error of 1 is as large as the data's standard "
        "deviation.",
    ),
    "training": Caption(
        "Training",
        "The dotted line marks the best epoch, whose weights are kept.",
    ),
    "oscillation": Caption(
        "El Niño's mode through one cycle",
        "The maps show the mode at its typical amplitude, starting when it peaks in the Niño 3.4 "
        "region, which the box marks.",
    ),
    "hindcasts": Caption(
        "Hindcasts",
        "Every model is fitted again every two years, on earlier data only. The band is a 95% "
        "interval.",
    ),
    "prospect": Caption(
        "The months ahead",
        "The band would hold 95% of the outcomes if the errors are as large as they were in the "
        "hindcasts.",
    ),
    "skill": Caption(
        "Skill on a single split",
        "The record is split once into training years and test years. Every setting was chosen on "
        "the training years alone.",
    ),
}
"""By the stem of a figure's file, in the order in which a section shows them."""
