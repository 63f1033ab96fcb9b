"""Every control changes its lab's picture, and what the pictures state is true."""

import base64
import doctest
import importlib.util
import re
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from scipy.optimize import linprog
from scipy.spatial import Delaunay
from sklearn.cluster import KMeans

from coreset_nb import linf_coreset
from coreset_nb.lab import (
    bands,
    breakdown,
    calibration,
    clustering,
    controls,
    ellipsoid,
    loss,
    peeling,
    regression,
)
from coreset_nb.lab.controls import CLOUDS, Control, Picture, cloud_of, live

LABS = [
    ellipsoid.algorithm_lab,
    ellipsoid.line_lab,
    loss.loss_lab,
    peeling.peeling_lab,
    bands.bands_lab,
    calibration.calibration_lab,
    breakdown.breakdown_lab,
    regression.regression_lab,
    clustering.clustering_lab,
]


def parts(lab):
    panel, image, notice = lab.children
    return {knob.description: knob for knob in panel.children}, image, notice


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(r"\d[\d,]*(?:\.\d+)?", text)]


def artists(ax, name):
    return [each for each in ax.get_children() if name in (each.get_label(), each.get_gid())]


def drawn(ax, name):
    """The coordinates of the artist with this label or id."""
    artist = artists(ax, name)[0]
    getter = next(g for g in ("get_xydata", "get_xy", "get_offsets") if hasattr(artist, g))
    return np.asarray(getattr(artist, getter)(), float)


def gaps(points, a, b):
    """Distances from the line through a and b."""
    (x, y), (u, v) = (points - a).T, b - a
    return np.abs(x * v - y * u) / np.hypot(u, v)


@pytest.fixture
def unrendered(monkeypatch):
    """Pixels take most of a lab's time, so its image holds the coordinates and words instead.

    Returns the list of the pictures that were shown.
    """
    shown = []

    def contents(picture, dpi=None):
        shown.append(picture)
        words, arrays = [picture.get_suptitle()], []
        for ax in picture.axes:
            words += [ax.get_title("left"), *(text.get_text() for text in ax.texts)]
            arrays += [line.get_xydata() for line in ax.lines]
            arrays += [np.asarray(dots.get_offsets()) for dots in ax.collections]
            arrays += [patch.get_path().vertices for patch in ax.patches]
        return b"".join([" ".join(words).encode(), *(array.tobytes() for array in arrays)])

    monkeypatch.setattr(Picture, "png", contents)
    return shown


def from_its_docstring(make):
    """The lab that the docstring's example makes."""
    (example,) = doctest.DocTestFinder().find(make, globs={})
    assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
    return example.globs["lab"]


@pytest.mark.parametrize("make", LABS, ids=lambda make: make.__name__)
def test_each_control_changes_the_picture_at_its_extremes(make, unrendered):
    knobs, image, notice = parts(from_its_docstring(make))
    for label, knob in knobs.items():
        for end in (len(knob.options) - 1, 0):
            if knob.index != end:
                before, knob.index = image.value, end
                assert notice.value == "", label
                assert image.value != before, label
    unrendered[-1].draw_without_rendering()  # every control is at its first value


@pytest.mark.parametrize("cloud", CLOUDS)
def test_the_steps_of_algorithm_one(cloud):
    for step in ("4a", "4d", "4e"):
        ax = ellipsoid.draw_algorithm(cloud, step).axes[0]
        corners, target = drawn(ax, "the newest set")[:-1], drawn(ax, "its point")[0]
        mixture = np.vstack([corners.T, np.ones(len(corners))])
        assert len(corners) <= 3
        assert linprog(np.zeros(len(corners)), A_eq=mixture, b_eq=[*target, 1]).success
    picture = ellipsoid.draw_algorithm(cloud, "5")
    ax = picture.axes[0]
    rows, shrunk = drawn(ax, "rows"), drawn(ax, "shrunk")
    assert numbers(picture.get_suptitle())[2:] == [len(drawn(ax, "kept")), len(rows)]
    assert Path(drawn(ax, "ellipsoid")).contains_points(0.999 * rows).all()
    assert Path(drawn(ax, "widened")).contains_points(0.999 * rows).all()
    assert (Delaunay(rows).find_simplex(0.999 * shrunk) >= 0).all()


@pytest.mark.parametrize("method", ["john", "caratheodory"])
@pytest.mark.parametrize(
    "cloud, angle, shift", [("oval", 36, -0.1), ("two clusters", 108, -0.3), ("triangle", 180, 0.8)]
)
def test_the_ratio_is_that_of_the_line_drawn(cloud, method, angle, shift):
    picture = ellipsoid.draw_line(cloud, method, angle, shift)
    ax, side = picture.axes
    line = artists(ax, "line")[0]
    ends = np.array(line.get_xy1()), np.array(line.get_xy2())
    true = gaps(drawn(ax, "rows"), *ends).max() / gaps(drawn(ax, "kept"), *ends).max()
    ratio, factor = numbers(picture.get_suptitle())
    certified, worst = (numbers(text.get_text())[0] for text in side.texts)
    assert ratio == pytest.approx(true, abs=0.006)
    assert np.interp(angle, *drawn(side, "ratios").T) == pytest.approx(true)
    assert drawn(side, "ratios")[:, 1].max() - 0.006 <= worst <= certified == factor


@pytest.mark.parametrize("scale, stretch", [(0.1, 10), (2, 3), (20, 1.5)])
@pytest.mark.parametrize(
    "name, formula, power",
    [
        ("cauchy", lambda x: np.log(1 + x**2), 2),
        ("tukey", lambda x: 1 - (1 - min(x, 1) ** 2) ** 3, 2),
        ("absolute", abs, 1),
    ],
)
def test_the_growth_is_that_of_the_formula(name, formula, power, scale, stretch):
    _, end, growth, bound = numbers(loss.draw_loss(name, scale, stretch).get_suptitle())
    assert growth == pytest.approx(formula(stretch / scale) / formula(1 / scale), abs=0.006)
    assert end == stretch and growth <= bound == stretch**power


@pytest.mark.parametrize("cloud, n, layer", [("heavy tails", 300, 24), ("oval", 100, 10)])
def test_no_line_beats_the_bound_of_a_layer(cloud, n, layer):
    picture, points = peeling.draw_peeling(cloud, n, layer), cloud_of(cloud, n)
    ax, side = picture.axes[:2]
    lifted, ring = np.c_[points, np.ones(n)], drawn(ax, "this layer")
    leverage = np.diag(lifted @ np.linalg.pinv(lifted))
    assert np.allclose(drawn(side, "true sensitivity (squared loss)")[:, 1], leverage)
    members = (points[:, None] == ring).all(axis=2).any(axis=1)
    stated = numbers(picture.get_suptitle())[2] / 100
    assert leverage[members].max() < stated < 1
    assert stated == pytest.approx(drawn(side, "bounds")[:, 1].min(), rel=0.01)
    assert numbers(ax.get_title("left")) == [len(drawn(ax, "peeled")), n]


def test_the_layer_slider_ends_with_the_last_layer(unrendered):
    knobs, _, notice = parts(peeling.peeling_lab())
    knobs["layer"].index = len(knobs["layer"].options) - 1
    deepest, knobs["rows"].value = knobs["layer"].value, 100
    assert knobs["layer"].value < deepest and notice.value == ""
    ax = peeling.draw_peeling(n=100, layer=knobs["layer"].value).axes[0]
    assert len(drawn(ax, "peeled")) == 100


@pytest.mark.parametrize("stray, band, turn", [(340, 9, 0), (240, 7, 30), (0, 1, -30), (60, 5, 0)])
def test_the_bands_drawn_are_those_of_the_coreset(stray, band, turn):
    picture, points = bands.draw_bands(stray, band, turn=turn), bands.crossing(stray)
    kept = points[linf_coreset(points, flat_dim=1, n_flats=2, method="greedy").indices]
    for ax in picture.axes[:2]:
        assert set(map(tuple, drawn(ax, "kept"))) <= set(map(tuple, kept))
    radii = np.linalg.norm(points - points[0], axis=1)
    occupied = len(np.unique(np.floor(np.log2(radii[radii > 0]))))
    assert numbers(picture.axes[0].get_title("left"))[1] == occupied
    needed, certified = numbers(picture.get_suptitle())
    assert needed < 1.5 < certified


@pytest.mark.parametrize("subset", bands.SUBSETS)
def test_only_the_recursion_keeps_the_stray(subset):
    picture = bands.draw_bands(300, subset=subset)
    ax = picture.axes[2]
    strips = [each.get_xy() for each in artists(ax, "strips around the kept rows")]
    lines = [((corner[0] + corner[3]) / 2, (corner[1] + corner[2]) / 2) for corner in strips]
    rows, kept = (
        np.min([gaps(drawn(ax, name), *line) for line in lines], axis=0).max()
        for name in ("rows", "subset")
    )
    assert numbers(picture.get_suptitle())[0] == pytest.approx(rows / kept, abs=0.006)
    assert (rows / kept > 20) == (subset != "recursion")


@pytest.mark.parametrize("method", ["auto", "peel"])
def test_the_excess_is_that_of_the_lines_drawn(method):
    rng = np.random.default_rng(0)
    x = rng.standard_t(3, 2000)
    y = 2 * x + rng.standard_t(3, 2000)
    data = regression.regression_data(x[:, None], y)
    picture = regression.draw_regression(data, "squared", method, size=20)
    least = np.polyfit(x, y, 1, full=True)[1][0]
    for ax, stated in zip(picture.axes, numbers(picture.get_suptitle()), strict=False):
        line = np.polyfit(*drawn(ax, "fit").T, 1)
        cost = ((np.polyval(line, x) - y) ** 2).sum()
        assert stated == pytest.approx(100 * (cost / least - 1), rel=0.05, abs=2e-5)
        assert numbers(ax.get_title("left")) == [len(drawn(ax, "sample")), 2000]
    uniform = picture.axes[0]
    assert np.allclose(*(np.polyfit(*drawn(uniform, name).T, 1) for name in ("fit", "sample")))


def test_a_uniform_sample_misses_the_cost_of_the_papers_set():
    errors = regression.draw_regression("the paper's set").axes[3]
    uniform, auto = (numbers(text.get_text())[0] for text in errors.texts)
    assert uniform == 100 and auto < 30


def test_the_excess_is_that_of_the_centres_drawn():
    X = clustering.examples()["three blobs"].X
    picture = clustering.draw_clustering("three blobs", flat_dim=0, n_flats=3)
    least = KMeans(3, n_init=3, tol=0, random_state=0).fit(X).inertia_
    for ax, stated in zip(picture.axes, numbers(picture.get_suptitle()), strict=False):
        cost = ((X[:, None] - drawn(ax, "fit")) ** 2).sum(axis=2).min(axis=1).sum()
        assert stated == pytest.approx(100 * (cost / least - 1), rel=0.05, abs=1e-4)


def test_rounding_error_is_not_reported_as_excess():
    x = np.arange(200.0)
    line = regression.draw_regression(regression.regression_data(x[:, None], 2 * x + 1))
    flats = clustering.draw_clustering(clustering.clustering_data(np.c_[x, 2 * x]), 1, 1)
    assert numbers(line.get_suptitle()) == numbers(flats.get_suptitle()) == [0, 0]


def test_no_bar_stands_on_a_logarithmic_axis():
    picture = regression.draw_regression(method="peel")
    scores = [ax for ax in picture.axes if ax.get_xscale() == "log"]
    assert len(scores) == 2 and not any(ax.patches for ax in scores)
    for dot, stated in zip(scores[0].lines, numbers(picture.get_suptitle()), strict=True):
        assert 100 * dot.get_xdata()[0] == pytest.approx(stated, rel=0.05)


@pytest.mark.parametrize("pilot", [0.2, 1])
def test_the_calibrated_curve_touches_the_true_one_at_the_pilot(pilot):
    picture = calibration.draw_calibration(pilot_error=pilot)
    curves, factors, dots = picture.axes
    (rows, factor), thetas = drawn(factors, "factors").T, np.linspace(-1, 1, 4001)
    costs = np.log1p((rows - thetas[:, None]) ** 2) @ np.c_[np.ones(50), factor]
    stated = numbers(picture.get_suptitle())
    assert stated == pytest.approx(abs(thetas[costs.argmin(axis=0)]), abs=4e-4)
    x, true = drawn(curves, "all rows").T
    for name, touches in [("calibrated", True), ("plain sample", False)]:
        gap = drawn(curves, name)[:, 1] - true
        errors = np.interp(pilot, x, gap), np.interp(pilot, x, np.gradient(gap, x))
        assert (np.abs(errors).max() < 1e-3) == touches
    misses = [each.get_xdata() for each in artists(dots, "misses")]
    plain, cost, slope, curvature = np.median(misses, axis=1)
    assert stated[0] == pytest.approx(misses[0].max(), abs=1e-4)
    if pilot == 1:
        assert plain / 2 < slope < pilot / 5
    else:
        assert 2 * curvature < slope < min(plain, cost, pilot) / 3


@pytest.mark.parametrize(
    "share, distance, spread, right",
    [
        (0, 10, 0.2, [True, True, True]),
        (0.2, 10, 0.2, [False, False, True]),
        (0.4, 10, 0.2, [False, False, False]),
        (0.4, 10, 2, [False, False, True]),
        (0.05, 30, 0.2, [False, False, True]),
    ],
)
def test_which_fits_the_bad_rows_turn(share, distance, spread, right):
    picture = breakdown.draw_breakdown(share, distance, spread)
    (ax, side), names = picture.axes, ("least squares", "Huber", "MM")
    lines = np.array([np.polyfit(*drawn(ax, name).T, 1) for name in names])
    bad, good = drawn(ax, "bad"), drawn(ax, "good")
    assert len(bad) == 100 * share == 100 - len(good)
    assert np.allclose(lines[0], np.polyfit(*np.vstack([bad, good]).T, 1))
    assert np.allclose([np.interp(share, *drawn(side, name).T) for name in names], lines[:, 0])
    assert numbers(picture.get_suptitle())[1:] == pytest.approx(abs(lines[:, 0]), abs=0.006)
    assert (np.where(right, abs(lines[:, 0] - 1) < 0.2, lines[:, 0] < 0.3)).all(), lines


def test_the_same_settings_give_the_same_picture(unrendered):
    first = regression.draw_regression(loss="tukey").png(40)
    regression.draw_regression(loss="tukey", seed=1)
    assert regression.draw_regression(loss="tukey").png(40) == first


def test_your_own_table(unrendered):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 4)), columns=list("abcd"))
    table["b"], before = 1.0, table.assign(b=1.0)
    knobs, _, _ = parts(regression.regression_lab(table[["a", "b", "c"]], table["d"]))
    assert knobs["data"].label == "your data"
    knobs, _, notice = parts(clustering.clustering_lab(table))
    knobs["dimension j"].value = 3
    knobs["data"].value = "three lines"
    assert knobs["dimension j"].value == 1 and notice.value == ""
    whole = clustering.draw_clustering(clustering.clustering_data(table), 0, 1, size=100)
    assert whole.axes[0].get_xlabel() == "a" and numbers(whole.get_suptitle()) == [0, 0]
    assert table.equals(before)


@pytest.mark.parametrize(
    "mistake, message",
    [
        (lambda: regression.regression_lab(np.ones((5, 2))), "both X and y"),
        (lambda: regression.regression_lab(np.ones((5, 2)), np.ones(4)), "y has length 4"),
        (lambda: clustering.clustering_lab([[1, np.nan]]), "NaN"),
        (lambda: clustering.clustering_lab(np.ones((5, 1))), "one column"),
        (lambda: clustering.draw_clustering(flat_dim=2), "flat_dim=2"),
        (lambda: regression.draw_regression("bikes"), "unknown data"),
        (lambda: ellipsoid.draw_algorithm(step=4), "unknown step"),
        (lambda: peeling.draw_peeling(layer=0), "layer must"),
        (lambda: peeling.draw_peeling(layer=1000), "layer must"),
        (lambda: bands.draw_bands(band=0), "band must"),
        (lambda: calibration.draw_calibration(size=5001), "size must"),
        (lambda: calibration.draw_calibration(pilot_error=np.nan), "pilot_error must"),
        (lambda: calibration.draw_calibration(matched="mean"), "unknown matched"),
        (lambda: breakdown.draw_breakdown(share=10), "share must"),
        (lambda: breakdown.draw_breakdown(spread=-1), "spread must"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_an_error_replaces_the_picture_until_it_is_mended(unrendered):
    def draw(x=1):
        return Picture(f"{1 / x}", 1)

    knobs, image, notice = parts(live(draw, x=Control("x", [0, 1, 2])))
    knobs["x"].value = 0
    assert "ZeroDivisionError" in notice.value and image.layout.display == "none"
    knobs["x"].value = 2
    assert notice.value == "" and image.layout.display is None


def test_a_notebook_is_sent_the_widget_and_a_still_of_its_present_picture():
    lab = live(lambda x=1: Picture(f"x is {x}", 1), x=Control("x", [1, 2]))
    knobs, image, _ = parts(lab)
    knobs["x"].value = 2
    sent = lab._repr_mimebundle_()
    assert "application/vnd.jupyter.widget-view+json" in sent and sent["text/plain"] == "x is 2"
    assert base64.b64decode(sent["image/png"]) == Picture("x is 2", 1).png()
    assert image.value[:4] == b"\x89PNG"


def test_without_ipywidgets_there_are_stills_and_a_clear_message(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    spec = importlib.util.find_spec(controls.__name__)
    spec.loader.exec_module(importlib.util.module_from_spec(spec))
    assert loss.draw_loss()._repr_png_()[:4] == b"\x89PNG"
    with pytest.raises(ImportError, match=re.escape('pip install "coreset_nb[notebooks]"')):
        loss.loss_lab()
