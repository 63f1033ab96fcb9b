"""A pass gives the same result in NumPy and as a kernel, for tables of every layout."""

import numpy as np
import pytest

from coreset_nb import RobustRegressor, compiled, get_loss
from coreset_nb.data.datasets import contaminated
from coreset_nb.geometry.whitening import lift_rows
from coreset_nb.kernels.regression import dense_products, squared_lengths
from coreset_nb.losses import LOSS_NAMES
from coreset_nb.regression.design import Design, residuals, sums
from coreset_nb.sampling.draw import draw

LAYOUTS = {
    "rows": lambda X: X,
    "columns": np.asfortranarray,
    "float32": lambda X: X.astype(np.float32),
    "slice": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "read-only": lambda X: np.broadcast_to(X, X.shape),
}


@pytest.fixture
def both(monkeypatch):
    def run(job):
        found = []
        for threshold in (np.inf, 0):
            monkeypatch.setattr(compiled, "_COMPILE_FROM", threshold)
            found.append(job())
        return found

    return run


@pytest.mark.parametrize("name", LOSS_NAMES)
def test_losses(name, both):
    x = np.r_[0, np.geomspace(1e-140, 1e140, 999), np.linspace(-9, 9, 998)]
    plain, kernel = both(lambda: get_loss(name, 0.7).terms(x))
    np.testing.assert_allclose(kernel[0], plain[0], 1e-12)
    np.testing.assert_allclose(kernel[1:], plain[1:], 1e-12, 1e-15)


@pytest.mark.parametrize("n", [1, 7, 1003, 40_005])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_sums_and_lifts(layout, n, both):
    X, y = contaminated(n, 3)
    X, w, loss = LAYOUTS[layout](X), np.random.default_rng(0).random(n), get_loss("cauchy")
    design = Design.of(X, y, w)
    theta = np.arange(1.0, design.rank + 1)
    slopes, intercept = design.coefficients(theta)
    for found in both(lambda: sums(design, theta, loss)):
        np.testing.assert_allclose(found.r, y - X @ slopes - intercept, atol=1e-9)
        np.testing.assert_allclose(found.r, residuals(design, theta), atol=1e-9)
        assert found.cost == pytest.approx(w @ np.log1p(found.r**2) / 2)
        np.testing.assert_allclose(found.pull, design.z @ (w * found.r / (1 + found.r**2)), 1e-8)
    for lifted in both(lambda: lift_rows(X, y, np.arange(4.0), 1.0)):
        np.testing.assert_array_equal(lifted.T, np.c_[np.c_[X, y] - np.arange(4.0), np.ones(n)])


@pytest.mark.parametrize("width", [1, 2, 3, 4, 11])
@pytest.mark.parametrize("n", [5, 256, 1000])
def test_products(width, n):
    rng = np.random.default_rng(n)
    X, h, center = rng.normal(size=(n, width)), rng.normal(size=(2, n)), rng.normal(size=width)
    q, factor = np.c_[X - center, np.ones(n)].T, rng.normal(size=(3, width + 1))
    matrices, vectors, sizes = dense_products(X, center, 1.0, h, h[:1], factor[0])
    np.testing.assert_allclose(
        np.tril(matrices), np.tril([(q * each) @ q.T for each in h]), atol=1e-9
    )
    np.testing.assert_allclose(vectors, h[:1] @ q.T, atol=1e-9)
    np.testing.assert_allclose(sizes, factor[0] @ np.abs(q), atol=1e-9)
    lengths = squared_lengths(X[:, :-1], X[:, -1], center, factor)
    np.testing.assert_allclose(lengths, ((factor @ q) ** 2).sum(axis=0))


@pytest.mark.parametrize("name", ["huber", "tukey", "fair"])
def test_the_losses_that_the_sweep_knows(name, both):
    X, y = contaminated(1003, 3)
    design, loss = Design.of(X, y, np.abs(X[:, 0])), get_loss(name, 2.5)
    for plain, kernel in zip(*both(lambda: sums(design, np.ones(4), loss)), strict=True):
        np.testing.assert_allclose(plain, kernel, 1e-10, 1e-12)


def test_draws(both):
    scores = np.random.default_rng(0).pareto(1, 5000)
    plain, kernel = both(lambda: draw(scores, np.ones(5000), 300, np.random.default_rng(1)))
    np.testing.assert_allclose(plain, kernel)


@pytest.mark.parametrize("loss", ["huber", "tukey"])
def test_whole_fits(loss, both):
    X, y = contaminated(40_000, 4)
    plain, kernel = both(lambda: RobustRegressor(loss, random_state=0).fit(X, y).summary())
    np.testing.assert_allclose(plain[["coef", "std_err"]], kernel[["coef", "std_err"]], 1e-6)
