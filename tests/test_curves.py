from itertools import pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import risjax as rj


@pytest.mark.parametrize(
    ("x", "scale"),
    [
        ([16, 64, 256, 1024], "log"),
        ([0, 1, 2, 4, 100], "linear"),
        (np.logspace(2.5, 7, 10).tolist(), "log"),
        ([16, 32, 48, 64, 96, 128], "linear"),
        ([1000.125, 1000.25, 1000.375, 1000.5, 1003], "linear"),
    ],
)
def test_tick_labels_do_not_touch(x, scale):
    curves = {"a": rj.Estimate(np.arange(len(x)), 0.1, 9)}
    FigureCanvasAgg(figure := rj.plot_curves(x, curves, xlabel="x", ylabel="y")).draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert figure.axes[0].get_xscale() == scale and len(boxes) > 2
    assert all(a.x1 < b.x0 for a, b in pairwise(boxes))


def test_names_on_the_axis_stay_text_and_keep_their_own_places():
    x = ["RIS $200-$400", "$200 (50%) or $400", "run_$1_$2", "run_$1_$2"]
    curves = {"a": rj.Estimate(np.arange(len(x)), 0.1, 9)}
    FigureCanvasAgg(figure := rj.plot_curves(x, curves, xlabel="x", ylabel="y")).draw()
    ticks = figure.axes[0].get_xticklabels()
    assert [(tick.get_text(), tick.get_parse_math()) for tick in ticks] == [(n, False) for n in x]


def test_labels_that_read_alike_are_refused():
    family, curve = rj.RoomFamily("walls", 1), rj.Estimate(np.zeros(1), 0.1, 9)
    for schemes in {1: "scan", "1": "no-ris"}, ["scan", "scan"]:
        with pytest.raises(rj.InputError, match="2 labels read"):
            rj.compare_schemes(family, schemes, "snr_db", [10], rooms=4)
    with pytest.raises(rj.InputError, match="2 labels read '1'"):
        rj.plot_curves([0], {1: curve, "1": curve}, xlabel="x", ylabel="y")
