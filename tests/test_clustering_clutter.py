"""Flats among clutter: finding them, counting them, and what is reported of them."""

import json
import warnings

import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.base import clone
from sklearn.datasets import make_blobs

from coreset_nb import Loss, ProjectiveClustering, clustering_coreset, get_loss
from coreset_nb.cli import main
from coreset_nb.clustering.clutter import swap
from coreset_nb.data.datasets import simulated_room

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FACES = [(0, 0), (0, 5), (1, 0), (1, 4), (2, 0), (2, 2.6)]  # the axis across each, and where
SHARES = [0.05, 0.05, 0.1, 0.1, 0.3, 0.2]


def planes(n_flats="auto", loss="tukey", **settings):
    return ProjectiveClustering(n_flats, 2, loss, **{"random_state": 0, **settings})


def faces_of(normals, constants):
    assert np.allclose(np.max(normals, axis=1), 1, atol=1e-5)
    return sorted(zip(np.argmax(normals, axis=1), np.round(constants, 2), strict=True))


def found(model):
    return faces_of(model.normals_, np.vecdot(model.normals_, model.offsets_))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [0.03, None])
@pytest.mark.parametrize("n_flats", [6, "auto"])
def test_all_six_faces_of_a_room(n_flats, scale, seed):
    model = planes(n_flats, scale=scale, random_state=seed).fit(simulated_room(seed))
    assert found(model) == FACES and model.n_flats_ == 6
    assert model.outliers_[:24_000].mean() < 1e-3 and model.outliers_[24_000:].mean() > 0.9


@pytest.mark.parametrize(
    "settings",
    [
        {"loss": "welsch", "scale": 0.02},
        {"loss": "geman_mcclure"},
        {"loss": Loss(lambda x: np.minimum(x, 1) ** 2, 2, scale=0.03)},
        {"scale": 0.03, "polish": False},
        {"scale": 0.03, "coreset_size": None},
        {"scale": 0.03, "method": "uniform"},
    ],
)
def test_counting_under_other_settings(settings):
    assert found(planes(**settings).fit(simulated_room())) == FACES


@pytest.mark.parametrize(("min_share", "count"), [(0.02, 6), (0.055, 4), (0.15, 2), (0.9, 1)])
def test_each_flat_has_its_own_share_of_all_rows(min_share, count):
    X = simulated_room()
    model = planes(scale=0.03, min_share=min_share).fit(X)
    near = model.transform(X) <= 0.03
    assert model.n_flats_ == count == near.shape[1] == len(model.get_feature_names_out())
    assert count == 1 or near[near.sum(axis=1) == 1].sum(axis=0).min() >= min_share * len(X)
    assert clone(model).n_flats == "auto"


def test_shares_are_of_the_weight():
    weights = np.where((np.arange(30_000) >= 22_500), 0.1, 1)
    model = planes(scale=0.03).fit(simulated_room(), sample_weight=weights)
    assert found(model) == [face for face in FACES if face != (0, 5)]


@pytest.mark.parametrize("scale", [None, 0.4685])
def test_one_thick_line_is_not_split(scale):
    X = np.random.default_rng(0).normal(size=(5000, 2)) * [5, 0.1]
    model = ProjectiveClustering("auto", 1, "tukey", scale, random_state=0).fit(X)
    assert model.n_flats_ == 1 and model.scale_ == pytest.approx(0.4685, rel=0.1)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_counting_in_extreme_units(unit):
    assert planes().fit(simulated_room()[::5] * unit).n_flats_ == 6


def test_the_scale_of_a_noisy_room_does_not_run_away():
    X = simulated_room() + np.random.default_rng(1).normal(0, 0.03, (30_000, 3))
    model = planes().fit(X)
    assert model.n_flats_ == 6 and model.scale_ == pytest.approx(4.685 * 0.03, rel=0.2)


@pytest.mark.parametrize("digits", [8, 0])
def test_counting_blobs_rounded_or_not(digits):
    X = make_blobs(5000, centers=8, n_features=5, random_state=0)[0].round(digits)
    assert ProjectiveClustering("auto", 0, "tukey", random_state=0).fit(X).n_flats_ == 8


def test_a_scale_that_explains_few_rows_gets_a_warning():
    X = simulated_room()[:9000]
    X[3000:, 2] = np.random.default_rng(0).uniform(1, 1000, 6000)
    with pytest.warns(UserWarning, match="explain only 3.% of the rows") as caught:
        planes(min_share=0.25).fit(X * [200, 200, 1])
    assert caught[0].filename == __file__


def test_tied_flats_are_not_swapped_for_ever():
    table = np.kron(1 - np.eye(2), np.full(9960, 1 / 9960)).astype(np.float32)
    assert swap(table, [0]) == [0]


@pytest.mark.parametrize("X", [np.ones((1, 3)), np.zeros((50, 3)), np.eye(3)])
def test_counting_on_next_to_nothing(X):
    model = planes().fit(X)
    assert model.n_flats_ == 1 and not model.outliers_.any()


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_rounded_heights_get_a_warning_and_with_a_scale_their_tilt(loss):
    rng = np.random.default_rng(0)
    xy = rng.uniform(-300, 300, (30_000, 2))
    X = np.c_[xy, np.round(900 + xy @ [-0.001, 0.0015] + 0.3 * rng.normal(size=30_000))]
    with pytest.warns(UserWarning, match="estimated scale is 0.*give a scale"):
        planes(1, loss).fit(X)
    with pytest.warns(UserWarning, match="estimated scale is 0"):
        clustering_coreset(X, 100, flat_dim=2, n_flats=1, loss=loss, random_state=0)
    (normal,) = planes(1, loss, scale=5).fit(X).normals_
    assert normal[:2] == pytest.approx([0.001, -0.0015], rel=0.1)


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber", "tukey"])
def test_rows_that_all_fit_get_no_warning_and_are_no_outliers(loss):
    X = np.random.default_rng(0).normal(size=(500, 2)) @ [[1, 2, 3], [0.1, -1, 0.7]] + 1000
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not planes(1, loss).fit(X).outliers_.any()


@pytest.mark.parametrize("loss", ["squared", "absolute", "huber", "cauchy", "tukey"])
def test_outliers_follow_their_rule(loss):
    X = np.random.default_rng(0).standard_t(3, (2000, 3)) * [9, 9, 0.1]
    model = planes(1, loss).fit(X)
    distances, tuning = model.transform(X)[:, 0], get_loss(loss).tuning
    sigma = model.scale_ / tuning if tuning else np.median(distances) / 0.67449
    assert np.array_equal(model.outliers_, distances > 4.685 * sigma) and model.outliers_.any()


def test_only_hyperplanes_have_normals():
    X = np.random.default_rng(0).normal(size=(200, 4))
    model = ProjectiveClustering(3, 3, random_state=0).fit(X)
    gaps = X @ model.normals_.T - np.vecdot(model.normals_, model.offsets_)
    assert np.allclose(np.abs(gaps), model.transform(X))
    assert not hasattr(ProjectiveClustering(), "normals_")
    with pytest.raises(AttributeError, match="only hyperplanes"):
        _ = model.set_params(flat_dim=1).fit(X).normals_


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("room.csv", simulated_room(), "%.4f", ",", header="x,y,z", comments="")
    return lambda command: CliRunner().invoke(main, command.split())


@pytest.mark.parametrize("options", ["", "--scale 0.03", "--size 8000"])
def test_the_command_counts_planes(run, options):
    result = run(f"fit room.csv --flat-dim 2 --n-flats auto --loss tukey --json {options}")
    model = json.loads(result.stdout)
    flats = sorted(model["flats"], key=lambda f: (np.argmax(f["normal"]), f["constant"]))
    assert faces_of([f["normal"] for f in flats], [f["constant"] for f in flats]) == FACES
    assert [f["share"] for f in flats] == pytest.approx(SHARES, abs=0.015)
    assert model["outlier_share"] + sum(f["share"] for f in flats) == pytest.approx(1)


@pytest.mark.parametrize("origin", [0, 5e6])
def test_the_command_prints_equations_that_hold(run, origin):
    X = simulated_room() @ np.linalg.qr(np.vander([1, 2, 3]))[0] + [0, origin, 0]
    np.savetxt("room.csv", X, "%.4f", ",", header="x,y,z", comments="")
    lines = run("fit room.csv --flat-dim 2 --n-flats 6 --loss tukey --scale 0.03").stdout
    rows = [line for line in lines.splitlines() if " = " in line]
    assert len(rows) == 6 and "outliers" in lines
    for _, _, share, *words in (row.replace("- ", "-").replace("+ ", "").split() for row in rows):
        assert words[4:9:2] == ["x", "y", "z"]
        near = np.abs(X @ np.array(words[3:8:2], float) - float(words[-1])) < 0.03
        assert near.mean() == pytest.approx(float(share[:-1]) / 100, abs=0.01)
    assert " = " not in run("fit room.csv --flat-dim 1 --n-flats 2").stdout


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit room.csv --n-flats auto", "needs a bounded loss"),
        ("fit room.csv --n-flats many", "'many' is not"),
        ("fit room.csv --n-flats 0", "0 is not in the range"),
        ("reduce room.csv --n-flats auto --loss tukey -o out.csv", "needs a number of flats"),
    ],
)
def test_the_command_refuses_what_it_cannot_count(run, command, message):
    result = run(command)
    assert result.exit_code == 2 and message in result.stderr
