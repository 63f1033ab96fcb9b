"""One default coreset of a real table, used for models that it was not built for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks.real_data import flights, regression_tables
from benchmarks.report import report
from coreset_nb import Coreset, Loss, RobustRegressor, get_loss, regression_coreset
from coreset_nb.checks import Floats
from coreset_nb.regression.pilots import OTHER_MODELS

SIZE, SEEDS = 1000, 21
FLOOR = 1e-9  # the fit on all rows is itself no more exact than this
# Each loss with a multiple of its usual scale.
HELD_OUT = [
    ("welsch", 1),
    ("fair", 1),
    ("l1_l2", 1),
    ("geman_mcclure", 1),
    ("absolute", 1),
    ("huber", 0.5),
    ("huber", 2),
    ("cauchy", 0.6),
    ("tukey", 1.5),
]
assert not set(HELD_OUT) & set(OTHER_MODELS)


def tables() -> Iterator[tuple[str, pd.DataFrame | Floats, Floats]]:
    yield "flights", *flights()
    yield from regression_tables()


class Model:
    """A loss and some columns, with their best fit on all rows."""

    def __init__(self, X: Floats, y: Floats, loss: Loss) -> None:
        self.X, self.y, self.loss = X, y, loss
        self.best = RobustRegressor(loss, random_state=0).fit(X, y)
        self.errors = self.best.summary().std_err.to_numpy()[1:] if loss.tuning else np.nan

    def gaps(self, coreset: Coreset) -> tuple[float, float]:
        """The excess of a fit to the coreset, and its worst slope's distance from the best
        fit's, in standard errors."""
        model, rows = RobustRegressor(self.loss, coreset_size=None, random_state=0), coreset.indices
        predicted = model.fit(self.X[rows], self.y[rows], coreset.weights).predict(self.X)
        excess = self.loss(self.y - predicted).sum() / self.best.cost_ - 1
        slip = np.abs(model.coef_ - self.best.coef_) / self.errors
        return max(excess, FLOOR), float(slip.max())


def compare(label: str, model: Model, samples: dict[str, list[Coreset]], target: float) -> float:
    ours, uniform = (np.median([model.gaps(c) for c in own], axis=0) for own in samples.values())
    note = f"excess {ours[0]:.1e} against {uniform[0]:.1e}; "
    note += f"worst slope off by {ours[1]:.2g} against {uniform[1]:.2g} standard errors"
    report(f"{label}: uniform / auto", gain := uniform[0] / ours[0], at_least=target, note=note)
    return float(gain)


def other_models(name: str, table: pd.DataFrame | Floats, y: Floats) -> list[float]:
    X = pd.get_dummies(pd.DataFrame(table), drop_first=True).to_numpy(float)
    samples = {
        "auto": [regression_coreset(table, y, SIZE, random_state=seed) for seed in range(SEEDS)],
        "uniform": [
            regression_coreset(X, y, SIZE, method="uniform", random_state=seed)
            for seed in range(SEEDS)
        ],
    }
    own = get_loss("huber", RobustRegressor(random_state=0).fit(X, y).scale_)
    compare(f"{name}, the default fit", Model(X, y, own), samples, 100_000)
    gains = []
    for loss, multiple in HELD_OUT:
        usual = get_loss(loss)
        model = Model(X, y, usual.with_scale(multiple * (usual.tuning or 1) * own.scale / 1.345))
        gains.append(compare(f"{name}, {loss} at {multiple} of its scale", model, samples, 20))
    report(f"{name}, other losses and scales: geometric mean", gmean(gains), at_least=200)
    half = X.shape[1] // 2
    subsets = {"even": np.s_[::2], "odd": np.s_[1::2], "first": np.s_[:half], "last": np.s_[half:]}
    for which, columns in subsets.items():
        part = np.ascontiguousarray(X[:, columns])
        loss = get_loss("huber", RobustRegressor(random_state=0).fit(part, y).scale_)
        compare(f"{name}, the {which} half of the columns", Model(part, y, loss), samples, 5)
    exact = regression_coreset(table, y, SIZE, loss="squared", random_state=0)
    report(f"{name}, built for squared loss: certified ε", exact.settings["epsilon"], at_most=1e-8)
    return gains


def main() -> None:
    gains = [other_models(*table) for table in tables()]
    report("all tables, other losses and scales: geometric mean", gmean(gains, None), at_least=200)
