"""Each check and special move of `find_modes`: how to switch it off, and what it is needed for."""

from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

import koopspec as ks
from tests.modes import published
from tests.modes.scenarios import SCENARIOS, fundamentals, has_only
from tests.modes.waveforms import leads_with


def never(*arguments):
    return False


def always(*arguments):
    return True


def nothing(*arguments):
    return []


def first_argument(first, *others):
    return first


def second_argument(first, second, *others):
    return second


def both_arguments(first, second):
    return first, second


def hopeless_fit(*arguments):
    return SimpleNamespace(score=-np.inf)


def no_outliers(values, times):
    return np.zeros(len(values), bool)


class Guard(NamedTuple):
    places: str
    """Where it is looked up, under `koopspec.modes`. Several places are parted by spaces."""
    replacement: Callable
    """What stands in for it when it is off."""
    case: str
    """A scenario, or a real record, on which it pays."""
    seed: int | None = None
    """For a scenario, a record that comes out wrong without it."""

    @property
    def name(self):
        return self.places.rsplit(".", 1)[1]

    @contextmanager
    def switched_off(self):
        with ExitStack() as stack:
            for place in self.places.split():
                stack.enter_context(patch(f"koopspec.modes.{place}", self.replacement))
            yield

    def is_right_on(self, seed):
        return bool(SCENARIOS[self.case](np.random.default_rng(seed)))


ON_GENERATED_RECORDS = [
    Guard("prepare.scaling.find_outliers", no_outliers, "faint_tone_among_huge_outliers", 4000),
    Guard("prepare.outliers._are_periodic", never, "spike_train", 4000),
    Guard(
        "search.restarts.without_harmful_outliers",
        first_argument,
        "outliers_under_a_strong_tone",
        4001,
    ),
    Guard("search.restarts.with_decays", first_argument, "plain_decay", 4000),
    Guard(
        "search.greedy.with_exponential_trend", first_argument, "season_on_exponential_growth", 4000
    ),
    Guard("search.combs.propose_combs", nothing, "heartbeat", 4004),
    Guard("search.combs.with_warped_comb", lambda fit, comb: None, "heartbeat", 4004),
    Guard("search.combs.comb_or_resonance", second_argument, "long_resonance_and_tone", 4001),
    Guard("search.combs.is_separate_tones", never, "two_tones_and_their_sum", 2000),
    Guard(
        "search.lines.as_separate_tones search.simplifying.as_separate_tones",
        first_argument,
        "plucked_string",
        4000,
    ),
    Guard("search.poles.transient_for_pole", nothing, "brief_ring_down", 4002),
    Guard("search.poles.lines_for_pole", nothing, "struck_bell", 2005),
    Guard("search.poles.with_close_resonances", first_argument, "two resonances, one sensor", 4000),
    Guard("search.greedy.find_rotations", nothing, "broad_rotation", 4000),
    Guard("search.simplifying.without_weak_wave", first_argument, "level_shifts", 2026),
    Guard("search.transforms.noise_multiplies", never, "outbreaks", 4000),
    Guard("search.restarts.restart_with_constant_variance", first_argument, "struck_bell", 4003),
    Guard(
        "search.restarts.restart_on_common_clock", second_argument, "instruments_on_one_clock", 4000
    ),
    Guard("search.restarts.restart_from_glide", second_argument, "onset", 4001),
    Guard("search.glides.has_unresolved_tones", never, "linear_ring_down", 4000),
    Guard("search.glides.is_wavelet", never, "a burst of noise", 2007),
    Guard("judge.selection.is_seen_too_seldom", never, "too_few_cycles", 2002),
    Guard("judge.waves.is_trend", never, "exponential_growth", 4000),
    Guard("judge.waves.is_glitch", never, "glitch_at_the_start", 4000),
    Guard("judge.waves.is_overdamped judge.peaks.is_overdamped", never, "overdamped_swing", 4001),
    Guard("judge.waves.stands_above_neighbours", always, "overdamped_noise", 2015),
    Guard("judge.waves.is_line_of_shared_noise", never, "columns_with_common_noise", 4001),
    Guard(
        "judge.waves.is_steady",
        lambda growth_rate, half_width, span: abs(growth_rate) <= half_width,
        "nearly_steady_tone",
        4000,
    ),
    Guard("judge.waves.split_inner_cycle", lambda wave, *_: (wave, None), "day_within_week", 4000),
    Guard("judge.poles.is_established_memory", always, "random_walk_has_no_decay", 4000),
    Guard("judge.peaks.is_shoulder", never, "red_noise_has_its_memory", 2002),
    Guard("judge.peaks.is_side_lobe", never, "wide_running_mean", 4000),
    Guard("judge.poles.is_peak_of_mixing", never, "delayed copy", 4000),
    Guard("judge.pca_artefacts.is_phantom_oscillation", never, "aimless_field", 4002),
    Guard("judge.pca_artefacts.is_slice_of_continuum", never, "wave among eddies", 4003),
    Guard("judge.sidebands.is_unresolved", never, "waveform_that_changes_shape", 4002),
    Guard("judge.sidebands.is_sideband", never, "modulated_tone", 4000),
    Guard("judge.harmonics.is_chance_multiple", never, "resonance_at_a_high_multiple", 4001),
    Guard("judge.selection.with_phase_drift", second_argument, "wandering_phase", 4001),
]

ON_REAL_RECORDS = [
    Guard("search.combs.with_dominant_lines", first_argument, "records/LOD.mat"),
    Guard("search.lines.without_idle_subharmonics", both_arguments, "seasonal/series.csv"),
    Guard("search.combs.beats_steady_lines", always, "records/LOD.mat"),
    Guard("propose.peaks.ResidualSpectrum.is_sharp", never, "records/kic11754974_lc.txt"),
    Guard("search.decays.is_idle_decay", never, "records/sdss_rrab_4099.csv"),
    Guard("search.poles.with_lines_in_narrow_peaks", first_argument, "records/coops_Example.csv"),
    Guard("search.transforms.with_variance_cycle", first_argument, "records/cwru_OR007.mat"),
    Guard("search.glides.with_glide_in_place", hopeless_fit, "instruments/efnmr_fid.txt"),
    Guard("judge.pca_artefacts.is_below_truncation", never, "wide/cylinder_video.npz"),
]

SHEDDING_PERIOD = 1 / 0.196
"""That of the filmed wake, in seconds."""

BRICK_PRODUCTION = 1
"""The place of this quarterly series among the seasonal ones."""


def is_right_on_record(folder, path):
    """Return whether a real record gives its accepted periods."""
    kind, name = path.split("/")
    if kind == "wide":
        return has_only(fundamentals(ks.read(folder / path, field=True)), [SHEDDING_PERIOD])
    if kind == "seasonal":
        series, period = published.seasons(folder)[BRICK_PRODUCTION]
        return leads_with(ks.find_modes(series).table(), [period])
    answers = published.answers(folder, kind)
    (row,) = answers[answers["file"] == name].itertuples()
    return published.is_answered(ks.find_modes(published.read_answer(folder, row, kind)), row)
