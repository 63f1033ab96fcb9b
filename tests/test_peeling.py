"""Peeling: each layer's certificate, and the bounds against exact sensitivities."""

import _thread
import io
import signal
import threading
from functools import partial

import numpy as np
import pytest
from geometry_cases import awkward_sets, true_factor
from scipy.optimize import linprog
from tqdm import tqdm

from coreset_nb.data.datasets import paper_synthetic
from coreset_nb.linf.many_flats import linf_coreset
from coreset_nb.linf.one_flat import LinfCoreset, one_flat_coreset
from coreset_nb.sampling import peeling
from coreset_nb.sampling.peeling import peel, peeling_bounds

SETS = awkward_sets(24)


def leverages(points, weights):
    """The exact sensitivities for the squared loss."""
    lifted = np.sqrt(weights)[:, None] * np.c_[points, np.ones(len(points))]
    return (np.linalg.qr(lifted)[0] ** 2).sum(axis=1)


def absolute_sensitivities(points, weights):
    """One linear program a row: the least cost among residuals that are 1 at that row."""
    n, lifted = len(points), np.c_[points, np.ones(len(points))]
    size = lifted.shape[1]
    objective, residuals = (
        np.r_[np.zeros(size), weights, weights],
        np.c_[lifted, -np.eye(n), np.eye(n)],
    )
    limits = [(None, None)] * size + [(0, None)] * (2 * n)
    rows = (np.r_[residuals, [np.r_[q, np.zeros(2 * n)]]] for q in lifted)
    return weights / [
        linprog(objective, A_eq=A, b_eq=np.eye(n + 1)[n], bounds=limits).fun for A in rows
    ]


@pytest.mark.parametrize("name", SETS)
def test_every_layer_is_certified_for_what_was_left(name):
    points = np.unique(SETS[name][0], axis=0)
    layers = peel(points)
    assert sorted(np.concatenate(list(layers))) == list(range(len(points)))
    for i, factor in enumerate(layers.factors):
        left = layers.depth >= i
        members = np.flatnonzero(layers.depth[left] == i)
        assert true_factor(points[left], members) <= factor * (1 + 1e-6)


@pytest.mark.parametrize("draw", ["normal", "lognormal", "uniform", "standard_cauchy"])
def test_screened_layers_are_certified_in_every_direction(draw):
    points = getattr(np.random.default_rng(0), draw)(size=(6000, 2))
    layers = peel(points)
    for i in range(0, len(layers) - 1, 7):
        members, left = points[layers[i]], points[layers.depth >= i]
        # In the plane the worst query has equal distances to three members.
        corners = np.c_[members, np.ones(len(members))]
        triples = np.array([t for t in np.ndindex(*[len(members)] * 3) if len(set(t)) == 3])
        triples = triples[triples[:, 0] < triples[:, 1]]
        queries = np.linalg.solve(corners[triples], np.array([1.0, 1, -1])).T
        worst = np.abs(left @ queries[:2] + queries[2]).max(axis=0)
        assert (worst <= layers.factors[i] * np.abs(corners @ queries).max(axis=0) * 1.000001).all()


@pytest.mark.parametrize("coreset", [None, partial(one_flat_coreset, method="caratheodory")])
@pytest.mark.parametrize("spread", [0, 1, 3])
def test_bounds_hold_for_squared_and_absolute_loss(spread, coreset):
    rng = np.random.default_rng(spread)
    points = rng.standard_t(2, size=(40, 2))[rng.integers(40, size=50)]
    weights = rng.lognormal(sigma=spread, size=50)
    layers = peel(points, weights, coreset)
    assert (leverages(points, weights) <= layers.bounds(2) * (1 + 1e-9)).all()
    assert (absolute_sensitivities(points, weights) <= layers.bounds(1) * (1 + 1e-6)).all()
    assert 0 < layers.bounds(2).min() <= layers.bounds(2).max() <= 1


@pytest.mark.parametrize("spread", [0, 1, 6])
def test_total_obeys_the_theorem(spread):
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(5000, 1)), rng.lognormal(sigma=spread, size=5000)
    bounds = peeling_bounds(points, weights, 2)
    assert (leverages(points, weights) <= bounds * (1 + 1e-9)).all()
    assert bounds.sum() <= 2 * 1 * 2 * (1 + np.log(weights.sum() / weights.min()))


def test_the_total_for_two_flats_on_a_grid_obeys_the_theorem():
    points, sizes = np.random.default_rng(0).permutation(4000)[:, None] * 1.0, []

    def coreset(rows):
        found = linf_coreset(rows, flat_dim=0, n_flats=2, method="greedy")
        sizes.append(len(found))
        return found

    bounds = peeling_bounds(points, np.ones(4000), 1, coreset)
    assert bounds.sum() <= 5 * max(sizes) * (1 + np.log(4000)) < 4000 / 2
    for centres in ([1000, 3000], [0, 1], [3999, 1e4]):
        costs = np.abs(points - centres).min(axis=1)
        assert (costs / costs.sum() <= bounds).all()


def test_points_on_a_line_get_one_over_their_depth():
    bounds = peeling_bounds(np.outer(np.arange(7.0), [1, 2]), np.ones(7), 2)
    assert np.allclose(1 / bounds, [1, 2, 3, 4, 3, 2, 1])


def test_the_plain_charge_and_the_compiled_one_agree():
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(60, 1)), rng.lognormal(size=60)
    compiled, plain = peel(points, weights), peel(points, weights, one_flat_coreset)
    assert len(plain) > 30  # some rows served in more than one layer
    assert np.array_equal(compiled.depth, plain.depth)
    assert np.array_equal(compiled.charges, plain.charges)


def test_integer_weights_are_repeated_rows():
    rng = np.random.default_rng(0)
    points, counts = rng.normal(size=(500, 3)), rng.integers(1, 6, 500)
    copies = rng.permutation(np.repeat(np.arange(500), counts))
    repeated = peeling_bounds(points[copies], np.ones(len(copies)), 2)
    assert np.allclose(np.bincount(copies, repeated), peeling_bounds(points, counts * 1.0, 2))


@pytest.mark.parametrize("grid", [False, True])
@pytest.mark.parametrize("units", [[1e8, 1, 1], [1, 1e-8, 1], [3, 1e-8, 1e8]])
def test_units_do_not_change_the_bounds(units, grid):
    rng = np.random.default_rng(0)
    points = rng.integers(15, size=(3000, 3)) * 1.0 if grid else rng.normal(size=(3000, 3))
    weights = np.ones(3000)
    plain = peeling_bounds(points, weights, 2)
    assert np.allclose(peeling_bounds(points * units, weights, 2), plain)
    assert np.allclose(peeling_bounds(points, weights * units[2] / 7, 2), plain)


def test_rank_falls_on_the_papers_synthetic_set():
    points = paper_synthetic()
    bounds = peeling_bounds(points, np.ones(len(points)), 2)
    assert (leverages(points, np.ones(len(points))) <= bounds).all()
    assert bounds[-10:].min() > 0.2 and bounds.sum() < 60


def test_many_duplicates_take_few_layers():
    points = np.zeros((100_000, 2))
    points[-1] = 5
    layers = peel(points)
    assert len(layers) == 2
    assert layers.bounds(2)[-1] == 1 and layers.bounds(2).sum() == pytest.approx(2)


def test_a_coreset_without_a_factor_is_refused():
    with pytest.raises(ValueError, match="factor"):
        peel(np.eye(3), coreset=lambda rest: LinfCoreset(np.arange(1), None))


def test_progress_moves_and_ctrl_c_stops_the_work(monkeypatch, request):
    # A shell starts a background job with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))

    class Bar(tqdm):
        def update(self, count):
            super().update(count)
            if self.n == count:  # interrupt the second round from outside, as a keyboard would
                threading.Timer(0.001, _thread.interrupt_main).start()

    bar = Bar(total=200_000, file=io.StringIO())
    monkeypatch.setattr(peeling, "progress", lambda *args: bar)
    with pytest.raises(KeyboardInterrupt):
        peel(np.random.default_rng(0).normal(size=(200_000, 3)))
    assert 0 < bar.n < 100_000
