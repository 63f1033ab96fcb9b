"""No tolerance for rounding may void a stated factor or bound."""

import numpy as np
import pytest

from coreset_nb import clustering_coreset, linf_coreset, regression_coreset
from coreset_nb.geometry.flats import affine_hull
from coreset_nb.losses import get_loss
from coreset_nb.sampling.peeling import peeling_bounds
from coreset_nb.sampling.witness import witness_bounds

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("method", ["john", "greedy"])
def test_a_row_between_two_very_long_lines_is_kept(method):
    points = np.c_[np.random.default_rng(0).uniform(0, 3e16, 2000), np.arange(2000) % 2]
    points[777, 1] = 0.5
    assert 777 in linf_coreset(points, flat_dim=1, n_flats=2, method=method).indices


def disguise(points, rng):
    """Whole numbers in other units and with offsets, without any rounding."""
    offsets = rng.choice([0, 2.0**30, 2.0**50], points.shape[1])
    return (points + offsets) * 2.0 ** rng.integers(-200, 200, points.shape[1])


@pytest.mark.parametrize("method", ["john", "greedy"])
@pytest.mark.parametrize(("d", "j", "k"), [(2, 1, 1), (3, 1, 1), (1, 0, 2), (2, 1, 2), (3, 1, 2)])
def test_a_stray_from_exact_flats_is_kept_in_any_units(method, d, j, k):
    # The flats hold every other row exactly, so without the stray no factor is true.
    for seed in range(15):
        rng = np.random.default_rng(seed)
        origins, slopes = rng.integers(-9, 9, (k, d)), rng.integers(-2, 3, (k, j, d))
        slopes[:, :, 0], slopes[:, :, -1] = 1, 0
        origins[:, -1], labels = 2 * np.arange(k), rng.integers(0, k, 150)
        along = rng.integers(0, 2 ** rng.integers(3, 40), (150, j))
        points = origins[labels] + np.einsum("ij,ijk->ik", along, slopes[labels])
        points[70, -1] = 1
        found = linf_coreset(disguise(points, rng), flat_dim=j, n_flats=k, method=method)
        assert 70 in found.indices, seed


def test_a_faint_column_cannot_pass_its_witness_bound():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=200_000), np.r_[np.ones(400), np.full(10, 1e-9), np.zeros(199_590)]
    y = x + 0.001 * rng.normal(size=200_000)
    costs = get_loss("tukey")(y - x - 1e10 * z)
    bounds = witness_bounds(np.c_[x, z, y], np.ones(200_000), 2, rng)
    assert (costs / costs.sum() <= bounds).all() and bounds.sum() < 100


@pytest.mark.parametrize("method", ["witness", "peel"])
@pytest.mark.parametrize("base", ["zero", "constant", "another column"])
def test_no_share_passes_its_bound_on_nearly_empty_columns(method, base):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x, marks = rng.integers(-8, 8, (3000, 2)) * 1.0, np.zeros(3000)
        faint = 2.0 ** -rng.integers(10, 300 if base == "zero" else 38)
        marks[rng.choice(3000, rng.choice([0, 3, 30]), replace=False)] = 1
        marks[rng.choice(3000, rng.choice([1, 4, 40]), replace=False)] = faint
        under = {"zero": 0, "constant": 3, "another column": x[:, 0]}[base]
        points = np.c_[x, under + marks] * 2.0 ** rng.integers(-100, 100, 3)
        weights = rng.lognormal(0, rng.choice([0, 1]), 3000)
        if method == "witness":
            bounds = witness_bounds(points, weights, 2, rng)
        else:
            bounds = peeling_bounds(points, weights, 2)
        costs = weights * get_loss("tukey")(marks / faint)
        assert (costs / costs.sum() <= bounds * (1 + 1e-9)).all(), seed


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-14, 1e-13, 1e-11, 1e-8])
@pytest.mark.parametrize("offset", [0, 1e6])
def test_a_column_that_nearly_follows_from_others_leaves_the_bounds_tight(noise, offset):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(5000, 3)) + offset
    points[:, 2] = 0.3 * points[:, 0] + points[:, 1] + noise * rng.normal(size=5000)
    assert witness_bounds(points, np.ones(5000), 2, rng).sum() < 60


def test_the_total_for_one_flat_does_not_follow_the_rows():
    X = np.random.default_rng(0).normal(size=(400_000, 4))
    for build in (
        lambda n: clustering_coreset(X[:n], 100, flat_dim=2, n_flats=1, random_state=0),
        lambda n: regression_coreset(X[:n, :3], X[:n, 3], 100, random_state=0),
    ):
        small, large = (build(n).settings["total_sensitivity"] for n in (5000, 400_000))
        assert large < 1.5 * small


@pytest.mark.parametrize("j", [1, 2])
def test_peeling_for_two_flats_claims_nothing_that_is_empty(j):
    X = np.random.default_rng(0).normal(size=(300, 3))
    c = clustering_coreset(X, 200, flat_dim=j, n_flats=2, method="peel", random_state=0)
    assert c.settings["total_sensitivity"] <= 300 and len(c) < 200
    assert c.guarantee.startswith("Theory promises nothing") and "200 draws" in c.guarantee
    assert "proved" not in c.guarantee.lower()


def test_nearly_parallel_columns_do_not_hide_a_row_in_another():
    x, noise, b = np.random.default_rng(0).normal(size=(3, 20_000))
    points = np.c_[x, x + 1e-9 * noise, b, b + 1e-5 * (np.arange(20_000) == 7)]
    bounds = witness_bounds(points, np.ones(20_000), 2, np.random.default_rng(0))
    assert bounds[7] == 1 and bounds.sum() < 60


def test_the_noise_of_large_offsets_does_not_explain_another_column_away():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        start = 1.7e15 + rng.integers(0, 10**6, 200)
        points = np.c_[start, start + rng.integers(0, 10, 200), rng.uniform(size=200)]
        assert affine_hull(points).probes[:, 2].any(), seed


def test_a_long_path_sees_every_direction():
    points = np.random.default_rng(0).normal(size=(200, 80))
    assert len(linf_coreset(points, method="greedy")) == 81
