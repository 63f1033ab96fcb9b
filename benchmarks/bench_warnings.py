"""How often `fit` warns of wild cells: on R's real tables, and on columns that are only skewed."""

import warnings

import numpy as np

from benchmarks.real_data import r_tables
from benchmarks.report import report
from coreset_nb import RobustRegressor


def alarms(loss: str, X: object, y: np.ndarray) -> list[str]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        RobustRegressor(loss, random_state=0).fit(X, y)
    return [str(each.message).split(". If")[0] for each in caught if "wild" in str(each.message)]


def main() -> None:
    tables = list(r_tables(20_000))
    for loss in ("huber", "tukey"):
        found = {name: said for name, X, y in tables if (said := alarms(loss, X, y))}
        report(f"R's tables, {loss}: with a warning", len(found), note=f"of {len(tables)}")
        print(*(f"  {name}: {said[0]}" for name, said in found.items()), sep="\n")
    rng = np.random.default_rng(0)
    for sigma in (1, 2):
        for n in (30, 100, 1000):
            columns = rng.lognormal(0, sigma, (1000, n, 1))
            share = np.mean([bool(alarms("huber", X, rng.normal(size=n))) for X in columns])
            report(f"{n:,} lognormal cells with σ = {sigma}: share with a warning", share)
