"""The stored form of `Modes`: the name of each part, and of each of its fields.

These names are the format, and must never change. A field is listed as `stored_name` if its
attribute has the same name, and otherwise as `stored_name:attribute`. To rename an attribute,
change only what follows the colon.
"""

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import Glide
from koopspec.modes.fit.kernels import Kernels
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.variances import VarianceProfile
from koopspec.modes.fit.waves import ExternalEvidence, Wave
from koopspec.modes.judge.mode import Mode
from koopspec.modes.prepare.reduction import Reduction
from koopspec.modes.prepare.samples import Channel, Samples
from koopspec.modes.prepare.scaling import Scaling
from koopspec.modes.table import ModeRow
from koopspec.reading.objects.forms import Form
from koopspec.reading.record import Record
from koopspec.stores.trees import Schema

FORMAT_1 = {
    "Modes": "modes",
    "Record": "record",
    "Form": "form",
    "Frame": "scaling",
    "Reduction": "reduction",
    "Row": "row",
    "Mode": "mode",
    "Fit": "fit",
    "Wave": "wave",
    "Witness": "view_evidence",
    "Noise": "noise",
    "Shapes": "covariances",
    "Loudness": "variance_profile",
    "Samples": "samples",
    "Channel": "channel",
    "_frame": "scaling",
    "teeth": "harmonic_gains",
    "urge": "rate_gain",
    "witness": "view_evidence",
    "swell": "modulation",
    "loudness": "variance_profile",
}
"""The names of format 1, and their stored names now. Others differ by an underscore at most."""


def schema_of(modes: type) -> Schema:
    """Return the names under which the classes and fields of a `Modes` are stored on disk.

    Each entry maps a stored name to a class and its fields. A field is written `name`, or
    `stored_name:attribute` where the two differ. `FORMAT_1` translates the names of older stores.
    The class `Modes` is passed in, as its file imports this one.
    """
    parts = {
        "modes": (
            modes,
            "time_unit notes record form scaling fit modes:found rows columns step variance cells "
            "observed",
        ),
        "record": (
            Record,
            "values names times unit dt runs after_gap rows dates zone clocked errors periodic "
            "inputs space notes cautions",
        ),
        "form": (Form, "kind shapes labels notes"),
        "scaling": (Scaling, "reduction means spreads:deviations starts:run_starts step"),
        "reduction": (
            Reduction,
            "scores patterns mean remainder:discarded_by_cell energies:variance_weights "
            "left_out:discarded_variance bars:error_variances notes cut:largest_discarded",
        ),
        "row": (ModeRow, "mode cycle whole:waveform_variance amplitudes"),
        "mode": (
            Mode,
            "kind exponent turn_margin:frequency_half_width rates:growth_rate_interval "
            "variance evidence waves poles pair:legacy_pair sides:sideband_variance "
            "apart:is_separate_cycle",
        ),
        "fit": (
            Fit,
            "samples waves trends noise loglik:log_likelihood residuals whitened "
            "factors:cached_whiteners stale:noise_is_stale",
        ),
        "wave": (
            Wave,
            "exponent free:has_free_rate orders amplitudes harmonic_gains "
            "errors:standard_errors rate_gain overlap:overlap_penalty rival:alias_frequency "
            "warp view_evidence:external_evidence glide",
        ),
        "glide": (Glide, "window coefficients"),
        "view_evidence": (
            ExternalEvidence,
            "margin:frequency_half_width evidence apart:is_separate_cycle "
            "modulation:modulated_fraction",
        ),
        "noise": (
            Noise,
            "background poles amounts:kernel_weights errors:standard_errors held:fixed_poles "
            "variance_profile",
        ),
        "covariances": (
            Kernels,
            "white barred:error_bars weights:coefficients exponents owners:kernel_of_term",
        ),
        "variance_profile": (VarianceProfile, "levels slope knots cost:penalty"),
        "samples": (
            Samples,
            "channels spans gridded top:max_frequency band steady:constant_variance "
            "starts:run_starts",
        ),
        "channel": (
            Channel,
            "t:times run:runs y:values bars:error_variances share:variance_fraction "
            "zero:zero_level",
        ),
    }
    return Schema(parts, FORMAT_1)
