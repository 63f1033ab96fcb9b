"""How often the 95% intervals of `summary` hold the true coefficients."""

import warnings
from itertools import product

import numpy as np

from benchmarks.report import report
from coreset_nb import RobustRegressor

NOISES = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "heavy-tailed": lambda rng, X: rng.standard_t(2, len(X)),
    "unequal": lambda rng, X: rng.normal(size=len(X)) * np.exp(X[:, 0] / 2),
}
# Designs in which a few rows bear on the first slope, and the coverage that each must reach.
LEVERAGE = {
    "500 rows, one at x = 100": (lambda rng: np.r_[100, rng.normal(size=499)][:, None], 0.9),
    "500 rows, one at x = 20": (lambda rng: np.r_[20, rng.normal(size=499)][:, None], 0.9),
    "1,000 rows, lognormal x": (lambda rng: rng.lognormal(0, 2, (1000, 1)), 0.92),
    "200 rows, a level of 3": (lambda rng: 1.0 * (np.arange(200) < 3)[:, None], 0.9),
    "30 rows, 5 columns": (lambda rng: rng.normal(size=(30, 5)), 0.9),
}


def first_slope(design: str, loss: str, runs: int) -> tuple[float, float]:
    """The coverage, with no interval counted as a miss; and the median length of an interval,
    over that of least squares with σ known."""
    rng, found = np.random.default_rng(1), []
    for seed in range(runs):
        X = LEVERAGE[design][0](rng)
        with warnings.catch_warnings(action="ignore"):
            model = RobustRegressor(loss, random_state=seed).fit(X, rng.normal(size=len(X)))
            low, high = model.summary().loc["x0", ["low", "high"]]
        ideal = 2 * 1.96 * np.linalg.norm(np.linalg.pinv(X - X.mean(axis=0))[0])
        found.append([low < 0 < high, (high - low) / ideal])
    covered, lengths = np.array(found).T
    return covered.mean(), np.nanmedian(lengths)


def main() -> None:
    for design, loss in product(LEVERAGE, ["squared", "huber", "tukey"]):
        coverage, length = first_slope(design, loss, 1000)
        note = f"{length:.2f} times the ideal length"
        report(f"{design}, {loss}: coverage", coverage, at_least=LEVERAGE[design][1], note=note)
    for (n, runs), loss, noise in product(
        [(400, 1000), (100_000, 300)], ["huber", "tukey"], NOISES
    ):
        rng, covered = np.random.default_rng(1), []
        for seed in range(runs):
            X = rng.normal(size=(n, 5))
            table = RobustRegressor(loss, random_state=seed).fit(X, NOISES[noise](rng, X)).summary()
            covered.append((table.low < 0) & (table.high > 0))
        label = f"{n:,} rows, {loss}, {noise} noise: distance of coverage from 95%"
        report(label, abs(np.mean(covered) - 0.95), at_most=0.02, note=f"{np.mean(covered):.1%}")
