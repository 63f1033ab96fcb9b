from itertools import combinations

import numpy as np
import pytest

from coreset_nb.losses import get_loss, power_loss
from coreset_nb.sampling.calibration import TILT, calibrate
from coreset_nb.sampling.draw import draw, draw_iid, draw_uniform
from coreset_nb.sampling.witness import witness_bounds, witness_scores

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def awkward(kind, rng, n=60):
    points = rng.normal(size=(n, 2))
    if kind == "heavy":
        points = rng.standard_cauchy((n, 2))
    elif kind == "grid":
        points = rng.integers(0, 3, (n, 2)).astype(float)
    elif kind == "line":
        points[3:, 1] = 2 * points[3:, 0]
    elif kind == "barely off a line":
        points[:, 1] = 2 * points[:, 0] + 1e-5 * (np.arange(n) == 0)
    elif kind == "wild":
        points[0] *= 1e6
    return points


@pytest.mark.parametrize("kind", ["tame", "heavy", "grid", "line", "barely off a line", "wild"])
@pytest.mark.parametrize("spread", [0, 1, 8])
def test_witness_bounds_hold_against_every_line_through_two_points(kind, spread):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        points, weights = awkward(kind, rng), 10 ** rng.uniform(-spread, spread, 60)
        pairs = np.array(list(combinations(range(60), 2)))
        along = points[pairs[:, 0]] - points[pairs[:, 1]] + [1e-300, 0]
        normals = along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
        gaps = np.abs(((points - points[pairs[:, :1]]) * normals[:, None]).sum(axis=2))
        gaps[gaps < 1e-11] = 0
        for loss in (get_loss("tukey", 1e-6), get_loss("cauchy"), power_loss(0.5), power_loss(3)):
            costs = weights * loss(gaps)
            shares = (costs / (costs.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0)
            assert (shares <= witness_bounds(points, weights, loss.power, rng) * (1 + 1e-9)).all()


@pytest.mark.parametrize("budget", [500, 10**6])
def test_witness_bounds_exceed_the_exact_sensitivities_of_squares(budget):
    rng = np.random.default_rng(0)
    points = np.c_[rng.standard_t(2, (20_000, 3)), rng.random((20_000, 2)) < [0.001, 0.05]]
    weights = rng.lognormal(0, 1.5, 20_000)
    basis = np.linalg.qr(np.sqrt(weights)[:, None] * np.c_[points, np.ones(20_000)])[0]
    scores, looseness = witness_scores(points, None, weights, 2, rng, budget)
    assert ((basis**2).sum(axis=1) <= looseness * scores).all()
    assert scores.sum() < 250


def test_witness_bounds_do_not_depend_on_units():
    rng = np.random.default_rng(0)
    points = np.c_[rng.standard_t(3, (5000, 3)), np.arange(5000) < 2, rng.random(5000) < 0.03]
    plain, scaled = (
        witness_bounds(points * units, np.ones(5000), 2, np.random.default_rng(1))
        for units in (1.0, [1e8, 1e-8, 1, 1e-8, 1e8])
    )
    np.testing.assert_allclose(scaled, plain, rtol=1e-6)


@pytest.mark.parametrize("wild", [1e-300, 1e-160, 1e8, 1e160, 1e290])
def test_witness_bounds_survive_singular_groups_and_overflow(wild):
    rng = np.random.default_rng(0)
    points = np.c_[rng.normal(size=(3000, 2)) * [1, 1e-9], rng.random(3000) < 0.5]
    points[:30, 1] = wild
    bounds = witness_bounds(points, np.ones(3000), 2, rng)
    lifted = np.c_[points / np.abs(points).max(axis=0), np.ones(3000)]
    assert ((np.linalg.qr(lifted)[0] ** 2).sum(axis=1) <= bounds).all() and bounds.sum() < 100


def test_many_categories_still_get_tight_bounds():
    rng = np.random.default_rng(0)
    points = np.c_[np.eye(30)[rng.integers(0, 30, 20_000)], rng.normal(size=20_000)]
    assert witness_bounds(points, np.ones(20_000), 2, rng).sum() < 600


@pytest.mark.parametrize("method", [draw, draw_iid, lambda s, *rest: draw_uniform(*rest)])
def test_draws_are_nearly_unbiased(method):
    rng = np.random.default_rng(0)
    weights, values = rng.uniform(0.1, 3, 500), np.linspace(0, 1, 500)
    scores = weights * (0.3 + values)
    samples = [method(scores, weights, 100, rng) for _ in range(400)]
    estimate = np.mean([new @ values[rows] for rows, new in samples])
    assert estimate == pytest.approx(weights @ values, rel=0.01)


def test_calibration_matches_totals_and_leaves_fixed_rows_alone():
    rng = np.random.default_rng(0)
    features, weights = rng.normal(size=(200, 5)) * [1e-9, 1, 1, 1e9, 0], rng.uniform(1, 9, 200)
    totals, fixed = (weights * rng.uniform(0.7, 1.3, 200)) @ features, np.arange(200) < 10
    tilted = calibrate(weights, features, totals, fixed=fixed)
    np.testing.assert_allclose(tilted @ features, totals, rtol=1e-5)
    assert (tilted[fixed] == weights[fixed]).all() and tilted.sum() == pytest.approx(weights.sum())
    assert np.abs(np.log(tilted / weights)).max() <= np.log(TILT)


def test_a_cell_that_overflows_in_its_columns_units_gets_the_bound_1():
    X = np.random.default_rng(0).normal(size=(1000, 2)) * 1e-10
    X[5, 0] = 1e300
    bounds = witness_bounds(X, np.ones(1000), 2, np.random.default_rng(0))
    assert bounds[5] == 1 and np.median(bounds) < 0.05
