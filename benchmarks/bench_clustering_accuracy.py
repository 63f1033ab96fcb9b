"""How much a fit on a clustering coreset loses, and how wrong its costs can be."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.stats import gmean

from benchmarks.report import report
from coreset_nb import ProjectiveClustering, clustering_coreset
from coreset_nb.checks import Floats
from coreset_nb.clustering.projection import peel_scores
from coreset_nb.data import datasets
from coreset_nb.losses import get_loss
from coreset_nb.measures import ClusteringProblem, Judge
from coreset_nb.sampling.draw import Sample, draw, draw_iid

SEEDS = 21
SIZES = (100, 300, 3000, 10_000)
# The loss and j of the paper's six settings. All have k = 2 and a scale of 1.
SETTINGS = {
    "bike": [("squared", 2), ("cauchy", 2)],
    "protein": [("tukey", 2), ("welsch", 2), ("l1_l2", 2), ("huber", 3)],
}
Sampler = Callable[[int, int], Sample]


def problem_for(X: Floats, loss: str, j: int) -> ClusteringProblem:
    return ClusteringProblem(X, np.ones(len(X)), j, 2, get_loss(loss))


def paper_problems() -> Iterator[tuple[str, ClusteringProblem]]:
    for name, load in [("bike", datasets.load_bike), ("protein", datasets.load_protein)]:
        try:
            table = load(download=False)
        except FileNotFoundError as error:
            print(f"skipped {name}: {error}")
            continue
        for form, prepare in [("unit", datasets.unit_rows), ("standard", datasets.standardised)]:
            for loss, j in SETTINGS[name]:
                yield f"{name} {form}, {loss}", problem_for(prepare(table), loss, j)


def public(problem: ClusteringProblem, method: str) -> Sampler:
    shape = {"flat_dim": problem.flat_dim, "n_flats": problem.n_flats, "loss": problem.loss}

    def sample(size: int, seed: int) -> Sample:
        found = clustering_coreset(problem.points, size, **shape, method=method, random_state=seed)
        return found.indices, found.weights

    return sample


def samplers(problem: ClusteringProblem) -> dict[str, Sampler]:
    """Each method as a function of size and seed. Peeling is slow: the seeds share its scores."""
    X, ones, rng = problem.points, problem.weights, np.random.default_rng
    peeled = peel_scores(X, ones, problem.flat_dim, problem.n_flats, problem.loss, rng(0))[0]
    left, singular, _ = np.linalg.svd(np.c_[X, ones], full_matrices=False)
    leverages = (left[:, singular > 1e-10 * singular[0]] ** 2).sum(axis=1)
    return {
        "uniform": public(problem, "uniform"),
        "leverage": lambda size, seed: draw(leverages, ones, size, rng(seed)),
        "peel": lambda size, seed: draw_iid(peeled, ones, size, rng(seed)),
        "auto": public(problem, "auto"),
    }


def judge_for(problem: ClusteringProblem) -> Judge:
    """A judge that also knows the end of a much wider search: a poor best would flatter "auto"."""
    judge = Judge(problem, np.random.default_rng(0))
    model = ProjectiveClustering(problem.n_flats, problem.flat_dim, problem.loss, n_init=256)
    model.set_params(random_state=SEEDS).fit(problem.points)
    wide = problem.improve(np.concatenate([model.offsets_[:, None], model.bases_], axis=1))
    judge.best = min(judge.best, wide, key=problem.cost)
    judge.lowest = problem.cost(judge.best)
    return judge


def median_excess(judge: Judge, methods: dict[str, Sampler], size: int) -> dict[str, float]:
    costs = {
        method: np.median([judge.cost_of_fit(*sample(size, seed)) for seed in range(SEEDS)])
        for method, sample in methods.items()
    }
    return {method: max(judge.excess(cost), 1e-15) for method, cost in costs.items()}


def worst_error(name: str, judge: Judge, methods: dict[str, Sampler], at_most: float) -> None:
    uniform, auto = (
        np.median([max(judge.errors(*methods[method](1000, seed))) for seed in range(3)])
        for method in ("uniform", "auto")
    )
    note = f"auto {auto:.3f} uniform {uniform:.3f}"
    report(f"{name}: worst error, auto / uniform", auto / uniform, at_most=at_most, note=note)


def at_1000_rows(name: str, judge: Judge, methods: dict[str, Sampler]) -> dict[str, float]:
    """How many times lower the excess of "auto" is than that of each other method."""
    excess = median_excess(judge, methods, 1000)
    gains = {method: excess[method] / excess["auto"] for method in methods if method != "auto"}
    note = " ".join(f"{method} {value:.1e}" for method, value in excess.items())
    report(f"{name}, 1,000 rows: excess, uniform / auto", gains["uniform"], at_least=1, note=note)
    return gains


def main() -> None:
    gains, by_size = [], {size: {} for size in SIZES}
    for name, problem in paper_problems():
        judge, methods = judge_for(problem), samplers(problem)
        gains.append(at_1000_rows(name, judge, methods))
        worst_error(name, judge, methods, 1)
        for size, found in by_size.items():
            excess = median_excess(judge, {m: methods[m] for m in ("uniform", "auto")}, size)
            found[name] = excess["uniform"] / excess["auto"]

    heavy = np.column_stack(datasets.heavy_tailed(50_000, 10))
    for loss, at_most in [("squared", 0.5), ("cauchy", 1)]:  # Cauchy's own loss tames the tails
        problem = problem_for(heavy, loss, 2)
        judge, methods = judge_for(problem), samplers(problem)
        at_1000_rows(f"heavy-tailed, {loss}", judge, methods)
        worst_error(f"heavy-tailed, {loss}", judge, methods, at_most)

    if not gains:
        return
    for size, found in by_size.items():
        worst = min(found, key=found.get)
        note = f"{worst}; geometric mean {gmean(list(found.values())):.3g}"
        label = f"{size:,} rows: excess, uniform / auto, worst setting"
        report(label, found[worst], at_least=1, note=note)
    for method in gains[0]:
        label = f"1,000 rows: excess, {method} / auto, geometric mean"
        mean = gmean([found[method] for found in gains])
        report(label, mean, at_least=10 if method == "uniform" else None)
