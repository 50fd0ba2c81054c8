"""The stored form of `Modes`: the name of each part, and of each of its fields.

These names are the format. To rename an attribute, write `stored_name:attribute` here.
"""

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glides import Glide
from koopspec.modes.fit.kernels import Shapes
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.variances import VarianceProfile
from koopspec.modes.fit.waves import ViewEvidence, Wave
from koopspec.modes.judge.families import Mode
from koopspec.modes.prepare.reduction import Reduction
from koopspec.modes.prepare.samples import Channel, Samples
from koopspec.modes.table import ModeRow, Scaling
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
"""What format 1 called the parts and the fields. Other fields differ by an underscore at most."""


def schema_of(modes: type) -> Schema:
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
        "scaling": (Scaling, "reduction means spreads starts step"),
        "reduction": (Reduction, "scores patterns mean remainder energies left_out bars notes cut"),
        "row": (ModeRow, "mode cycle whole amplitudes"),
        "mode": (
            Mode,
            "kind exponent turn_margin rates variance evidence waves poles pair sides apart",
        ),
        "fit": (Fit, "samples waves trends noise loglik residuals whitened factors stale"),
        "wave": (
            Wave,
            "exponent free orders amplitudes harmonic_gains errors rate_gain overlap rival warp "
            "view_evidence glide",
        ),
        "glide": (Glide, "window coefficients"),
        "view_evidence": (ViewEvidence, "margin evidence apart modulation"),
        "noise": (Noise, "background poles amounts errors held variance_profile"),
        "covariances": (Shapes, "white barred weights exponents owners"),
        "variance_profile": (VarianceProfile, "levels slope knots cost"),
        "samples": (Samples, "channels spans gridded top band steady starts"),
        "channel": (Channel, "t run y bars share zero"),
    }
    return Schema(parts, FORMAT_1)
