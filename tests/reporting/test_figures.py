"""What a reader sees in a figure."""

import warnings

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from koopspec.plotting.spectra import plot_convergence
from koopspec.plotting.style import use_log_scale
from koopspec.reporting.figures.canvas import saved_figure
from koopspec.reporting.figures.fonts import font_families


def test_panels_of_convergence_share_one_legend_that_covers_none_of_them():
    lengths = 16 * 2 ** np.arange(6)
    figure = Figure((9, 2.8), layout="constrained")
    for ax in figure.subplots(1, 3):
        plot_convergence(lengths, np.outer(np.pi / lengths, [0.5, 1, 2]), ax)
    figure.draw_without_rendering()
    (legend,) = figure.legends
    for ax in figure.axes:
        assert ax.get_legend() is None
        assert not legend.get_window_extent().overlaps(ax.get_tightbbox())


def test_a_figure_is_saved_at_its_size_with_a_users_letters_in_a_true_type_font(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of a letter that no font has.
        with saved_figure(tmp_path / "a", "Температура, $5", height=1, width=2) as (_, axes):
            axes[0, 0].plot([0, 1])
    with Image.open(tmp_path / "a.png") as image:
        assert image.size == (400, 200)
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert b"/CIDFontType2" in pdf
    assert b"/Type3" not in pdf


def test_a_users_own_font_is_kept():
    with mpl.rc_context({"font.family": "DejaVu Serif"}):
        assert font_families() == ["DejaVu Serif"]


def test_a_wide_logarithmic_axis_is_labelled_with_powers_of_ten():
    ax = Figure().subplots()
    ax.plot([1e-12, 1e6])
    use_log_scale(ax)
    assert ax.yaxis.get_major_formatter().format_ticks([1e-12, 1, 1e6]) == ["10⁻¹²", "10⁰", "10⁶"]
