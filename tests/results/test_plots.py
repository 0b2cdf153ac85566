"""Figures stay legible, and true to their numbers, when there is much to draw."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import delaywell as dw
from delaywell.plots import regime_map, style

NOISE = dw.Noise(1)


def test_many_trajectories_are_drawn_as_their_quantiles(linear):
    paths = dw.trajectories(linear, NOISE, paths=100, duration=2)
    axes = paths.plot(Figure().subplots())
    median, _target = axes.lines
    at = np.searchsorted(paths.times, median.get_xdata())
    assert median.get_ydata() == pytest.approx(np.median(paths.x[:, at], axis=0))
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in axes.collections]
    assert tops == pytest.approx(np.quantile(paths.x[:, at], [0.95, 0.75], axis=0).max(axis=1))


def test_many_snapshots_are_lines_with_a_colour_bar(linear):
    taken = dw.snapshots(linear, NOISE, times=np.linspace(0.5, 2, 12), mean=1, paths=500)
    axes = taken.plot(Figure().subplots())
    assert [line.get_linestyle() for line in axes.lines] == ["-"] * 12
    assert axes.figure.axes[1].get_ylim() == pytest.approx((0.5, 2), abs=0.01)


def test_a_map_over_four_parameters_keeps_its_titles_apart_and_shows_bounds():
    axes = dict.fromkeys(
        ["loading_rate", "recycling_rate", "half_saturation", "outflow"], (0.125, 0.25)
    )
    axes["sigma"] = (0.5,)
    risks = np.tile([0.0, 1e-3], 8)
    table = pd.DataFrame({"regime": None, "risk": risks, "risk_bound": 2e-5, "escape_rate": 0.1})
    notes = {"axes": axes, "risk_by": "mc", "quantities": ["risk", "escape_rate"]}
    with style.journal():
        figure = regime_map.draw(table, notes)
        figure.draw_without_rendering()
        panels = [axes for axes in figure.axes if axes.get_title("left")]
        boxes = [axes._left_title.get_window_extent() for axes in panels]
    assert len(boxes) == 8
    assert all(box.x1 < figure.bbox.x1 and box.count_overlaps(boxes) == 1 for box in boxes)
    assert {text.get_text() for text in panels[0].texts} == {"<2.0e-5"}
    assert {text.get_text() for text in panels[2].texts} == {"0.001"}


def test_a_systems_way_out_ends_on_the_edge_that_is_drawn():
    bowl = dw.System(
        potential="(x^2 + y^2)/2", variables=["x", "y"], target=[0, 0], safe="x^2 + y^2 < 1"
    )
    events = dw.simulate_rare(bowl, dw.Noise(0.35), rtol=0.15)
    frame = events.path_frame()
    assert list(frame) == ["time", "x", "y"]
    axes = events.plot_path("y", "x", ax=Figure().subplots())
    assert np.array_equal(axes.lines[0].get_xydata(), frame[["y", "x"]])
    edge = axes.collections[-1].get_paths()[0].vertices
    assert np.hypot(*edge.T) == pytest.approx(1, abs=1e-3)
    assert np.hypot(*(edge - axes.lines[0].get_xydata()[-1]).T).min() < 0.15
    with pytest.raises(dw.InputError, match="one or two of x, y"):
        events.plot_path("z")
