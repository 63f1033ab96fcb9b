"""How often the 95% intervals of `summary` hold the true coefficients."""

from itertools import product

import numpy as np

from benchmarks.report import report
from coreset_nb import RobustRegressor

NOISES = {
    "normal": lambda rng, X: rng.normal(size=len(X)),
    "heavy-tailed": lambda rng, X: rng.standard_t(2, len(X)),
    "unequal": lambda rng, X: rng.normal(size=len(X)) * np.exp(X[:, 0] / 2),
}


def main() -> None:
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
