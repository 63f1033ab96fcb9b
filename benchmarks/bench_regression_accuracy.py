"""How much a fit on a regression coreset loses, and how wrong its costs can be."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats import gmean

from benchmarks.report import report
from coreset_nb import regression_coreset
from coreset_nb.checks import Floats
from coreset_nb.data import datasets
from coreset_nb.losses import M_ESTIMATORS, Loss, get_loss
from coreset_nb.measures import Judge, RegressionProblem
from coreset_nb.regression.design import Design
from coreset_nb.regression.solver import solve
from coreset_nb.sampling.draw import Sample, draw, draw_iid
from coreset_nb.sampling.peeling import peeling_bounds
from coreset_nb.sampling.witness import witness_bounds

SEEDS = 21
Sampler = Callable[[Loss, int, int], Sample]


def tables() -> Iterator[tuple[str, Floats, Floats]]:
    loaders = {"bike": datasets.bike_regression, "protein": datasets.protein_regression}
    for name, load in loaders.items():
        try:
            yield name, *load(download=False)
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}")
    yield "heavy-tailed", *datasets.heavy_tailed(50_000, 10)


def public(X: Floats, y: Floats, method: str) -> Sampler:
    def sample(loss: Loss, size: int, seed: int) -> Sample:
        found = regression_coreset(X, y, size, loss=loss, method=method, random_state=seed)
        return found.indices, found.weights

    return sample


def samplers(X: Floats, y: Floats) -> dict[str, Sampler]:
    """Each method as a function of loss, size and seed. Peeling has no chance in it: done once."""
    points, ones = np.c_[X, y], np.ones(len(y))
    peeled = peeling_bounds(points, ones, 2)
    leverages = (np.linalg.qr(np.c_[points, ones])[0] ** 2).sum(axis=1)

    return {
        "uniform": public(X, y, "uniform"),
        "leverage": lambda _, size, seed: draw(leverages, ones, size, np.random.default_rng(seed)),
        "peel": lambda _, size, seed: draw_iid(peeled, ones, size, np.random.default_rng(seed)),
        "auto": public(X, y, "auto"),
    }


def judge_for(X: Floats, y: Floats, name: str) -> Judge:
    """A judge at the scale that a default fit on all rows chooses."""
    design, rng = Design.of(X, y, np.ones(len(y))), np.random.default_rng(0)
    return Judge(RegressionProblem(design, solve(design, get_loss(name), True, rng).loss), rng)


def median_excess(judge: Judge, methods: dict[str, Sampler], size: int) -> dict[str, float]:
    loss = judge.problem.loss
    costs = {
        method: np.median([judge.cost_of_fit(*sample(loss, size, seed)) for seed in range(SEEDS)])
        for method, sample in methods.items()
    }
    return {method: max(judge.excess(cost), 1e-15) for method, cost in costs.items()}


def median_worst(judge: Judge, sample: Sampler) -> float:
    samples = (sample(judge.problem.loss, 1000, seed) for seed in range(SEEDS))
    return float(np.median([max(judge.errors(*found)) for found in samples]))


def tightness(name: str, points: Floats, target: float) -> None:
    ones = np.ones(len(points))
    ours = witness_bounds(points, ones, 2, np.random.default_rng(0)).sum()
    peeled = peeling_bounds(points, ones, 2).sum()
    note = f"{peeled:.0f} against {ours:.0f}"
    report(f"{name}: total sensitivity, peel / witness", peeled / ours, at_least=target, note=note)


def harder_cases() -> None:
    """Tables too wide for the matrices to be matched, and a loss with a corner."""
    for d, loss in [(20, "huber"), (50, "huber"), (100, "huber"), (10, "absolute")]:
        X, y = datasets.contaminated(60_000, d)
        pair = {method: public(X, y, method) for method in ("uniform", "auto")}
        excess = median_excess(judge_for(X, y, loss), pair, 1000)
        label = f"60,000 x {d}, {loss}, 1,000 rows: excess, uniform / auto"
        report(label, excess["uniform"] / excess["auto"], at_least=1)


def main() -> None:
    harder_cases()
    gains: dict[str, list[float]] = {"uniform": [], "leverage": [], "peel": []}
    for name, X, y in tables():
        methods, by_size = samplers(X, y), {100: [], 300: [], 3000: [], 10_000: []}
        pair = {method: methods[method] for method in ("uniform", "auto")}
        for loss in M_ESTIMATORS:
            judge = judge_for(X, y, loss)
            excess = median_excess(judge, methods, 1000)
            for method, found in gains.items():
                found.append(excess[method] / excess["auto"])
            note = " ".join(f"{method} {value:.1e}" for method, value in excess.items())
            label = f"{name}, {loss}, 1,000 rows:"
            report(f"{label} excess, uniform / auto", gains["uniform"][-1], at_least=10, note=note)
            uniform, auto = (median_worst(judge, sample) for sample in pair.values())
            note = f"auto {auto:.3f} uniform {uniform:.3f}"
            report(f"{label} worst error, auto / uniform", auto / uniform, at_most=1, note=note)
            for size, found in by_size.items():
                excess = median_excess(judge, pair, size)
                found.append(excess["uniform"] / excess["auto"])
        for size, found in by_size.items():
            label = f"{name}, {size:,} rows: excess, uniform / auto, worst loss"
            report(label, min(found), at_least=1, note=f"geometric mean {gmean(found):.3g}")
        if name != "heavy-tailed":
            tightness(name, np.c_[X, y], 10)
    tightness("synthetic", datasets.paper_synthetic(), 1)
    for method, found in gains.items():
        label = f"1,000 rows: excess, {method} / auto, geometric mean"
        report(label, gmean(found), at_least=100_000 if method == "uniform" else None)
