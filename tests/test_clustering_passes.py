"""Each pass over the rows has a NumPy twin and kernels. All must agree with brute force."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from coreset_nb.clustering import cost
from coreset_nb.clustering.cost import Flats, all_distances, cluster_moments, nearest
from coreset_nb.compiled import expecting
from coreset_nb.kernels.direct import direct_search
from coreset_nb.kernels.screened import screened_search

SEARCHES = {
    "plain": lambda stack: partial(cost._plain_search, stack),
    "direct": lambda stack: direct_search(stack.offsets, stack.bases),
    "screened": lambda stack: screened_search(stack.offsets, stack.bases),
}
KINDS = [
    "usual",
    "huge",
    "tiny",
    "shifted",
    "far row",
    "far flat",
    "near ties",
    "on flats",
    "float32",
]


def problem(kind, seed):
    rng = np.random.default_rng(seed)
    d, k, n = rng.choice([1, 3, 17, 130]), rng.integers(1, 40), rng.integers(1, 200)
    j = rng.integers(min(d, 5))
    X, offsets = rng.normal(size=(n, d)), rng.normal(size=(2, k, d))
    bases = np.linalg.qr(rng.normal(size=(2, k, d, j)))[0].mT
    if kind == "far row":
        X[0] *= 1e100
    elif kind == "far flat":
        offsets[0, 0] *= 1e25
    elif kind == "near ties":
        offsets[:, 1:] = offsets[:, :1] + 1e-7 * rng.normal(size=(2, k - 1, d))
        offsets[:, -1], bases[:] = 1, bases[:, :1]
    elif kind == "on flats":
        own = rng.integers(k, size=n)
        X = offsets[0, own] + np.einsum("nj,njd->nd", X[:, :j], bases[0, own]) + 1e-5 * X
    unit, shift = {"huge": (1e120, 0), "tiny": (1e-120, 0), "shifted": (1, 1e9)}.get(kind, (1, 0))
    X = (X * unit + shift).astype(np.float32 if kind == "float32" else float)
    return X, Flats(offsets * unit + shift, bases)


def brute_force(X, stack):
    away = X - stack.offsets[:, :, None]
    return np.linalg.norm(away - away @ stack.bases.mT @ stack.bases, axis=3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", SEARCHES)
def test_every_search_finds_the_nearest_flat(name, kind):
    for seed in range(25):
        X, stack = problem(kind, seed)
        truth, (distances, labels) = brute_force(X, stack), SEARCHES[name](stack)(X)
        chosen = np.take_along_axis(truth, labels[:, None], axis=1)[:, 0]
        assert np.allclose(chosen, truth.min(axis=1), rtol=1e-10, atol=0), seed
        assert np.allclose(distances, chosen, rtol=1e-8, atol=0), seed


@pytest.mark.parametrize("kind", KINDS)
def test_the_table_of_all_distances(kind):
    for seed in range(25):
        X, stack = problem(kind, seed)
        truth = brute_force(X, stack)[0]
        assert np.allclose(all_distances(X, stack[0]), truth, rtol=1e-8, atol=0), seed


@pytest.mark.parametrize("kind", ["usual", "shifted", "float32"])
@pytest.mark.parametrize("whole", [True, False])
def test_the_moments_of_the_kernels_are_the_plain_ones(whole, kind):
    for seed in range(15):
        X, stack = problem(kind, seed)
        weights = np.random.default_rng(seed).integers(0, 3, (2, len(X))) * 0.7
        arguments = X, weights, nearest(X, stack)[1], stack, None if whole else stack.bases
        if not cost.wants_kernel(cost.work(len(X), stack)):
            plain = cluster_moments(*arguments)
            with expecting(np.inf):
                assert np.allclose(cluster_moments(*arguments), plain), seed


def test_a_small_fit_uses_no_clustering_kernel():
    script = """
import numpy as np
from coreset_nb import ProjectiveClustering
from coreset_nb.kernels import direct, moments, screened
X = np.random.default_rng(0).normal(size=(20_000, 3))
kernels = [direct._nearest_in_tiles, screened._nearest_screened, moments._whole_moments]
for rows in (X[:2000], X):
    ProjectiveClustering(2, 1, random_state=0).fit(rows).transform(rows)
    print(any(kernel.signatures for kernel in kernels))
"""
    assert subprocess.check_output([sys.executable, "-c", script]).split() == [b"False", b"True"]
