"""What a reader sees in a figure."""

import numpy as np
from matplotlib.figure import Figure

from koopspec.plotting.spectra import plot_convergence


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
