"""The time of a default `RobustRegressor` fit, against its peers on the same table."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import statsmodels.api as sm
from scipy.optimize import least_squares
from sklearn.linear_model import HuberRegressor
from statsmodels.robust import norms

from benchmarks.real_data import regression_tables
from benchmarks.report import peak, report, seconds
from coreset_nb import Loss, RobustRegressor, get_loss, regression_coreset
from coreset_nb.checks import Floats
from coreset_nb.data.datasets import contaminated

Job = Callable[[], Floats]  # a fit: the slopes, then the intercept
SCIPY_LOSSES = {"huber": "huber", "cauchy": "cauchy"}
STATSMODELS_NORMS = {"huber": norms.HuberT, "tukey": norms.TukeyBiweight}


def peers(X: Floats, y: Floats, loss: Loss) -> dict[str, Job]:
    """Every peer that offers this loss. SciPy gets our scale, its Jacobian and a good start."""
    A = np.column_stack([X, np.ones(len(X))])

    def scipy_fit(solver: str) -> Floats:
        start = np.linalg.solve(A.T @ A, A.T @ y)
        options = {"loss": SCIPY_LOSSES[loss.name], "f_scale": loss.scale, "ftol": 1e-6}
        # SciPy scales the Jacobian in place, so it needs a fresh one each time.
        return least_squares(
            lambda t: A @ t - y, start, lambda t: A.copy(), tr_solver=solver, **options
        ).x

    def sklearn_fit() -> Floats:
        model = HuberRegressor(epsilon=1.345, alpha=0.0).fit(X, y)
        return np.append(model.coef_, model.intercept_)

    def statsmodels_fit() -> Floats:
        return sm.RLM(y, A, STATSMODELS_NORMS[loss.name]()).fit(conv="coefs", tol=1e-4).params

    jobs: dict[str, Job] = {}
    if loss.name == "huber":
        jobs["HuberRegressor"] = sklearn_fit
    if loss.name in SCIPY_LOSSES:
        jobs |= {f"least_squares, {s}": partial(scipy_fit, s) for s in ("exact", "lsmr")}
    if loss.name in STATSMODELS_NORMS:
        jobs["RLM"] = statsmodels_fit
    return jobs


def cost(X: Floats, y: Floats, loss: Loss, line: Floats) -> float:
    return float(loss(y - X @ line[:-1] - line[-1]).sum())


def race(label: str, X: Floats, y: Floats, name: str, target: float) -> float:
    """Report the speed-up over the fastest peer and the gap in cost; return our time."""
    model = RobustRegressor(name, random_state=0).fit(X, y)
    loss, lines = get_loss(name, model.scale_), []
    jobs = peers(X, y, loss)
    times = {peer: seconds(lambda job=job: lines.append(job()), 1) for peer, job in jobs.items()}
    ours = np.inf
    for seed in range(5):  # in turns, so that a slow spell of the machine falls on both sides
        ours = min(ours, seconds(partial(RobustRegressor(name, random_state=seed).fit, X, y), 2))
        for peer, job in jobs.items():
            if times[peer] <= 1.5 * min(times.values()):  # a contender gets more tries
                times[peer] = min(times[peer], seconds(job, 2 if times[peer] < 2 else 1))
    note = f"ours {ours:.3g} s; " + "; ".join(f"{peer} {t:.3g} s" for peer, t in times.items())
    speed_up = min(times.values()) / ours
    report(f"{label}, {name}: speed-up over the fastest peer", speed_up, at_least=target, note=note)
    best = RobustRegressor(loss, coreset_size=None, random_state=0).fit(X, y)
    found, *others = (np.append(m.coef_, m.intercept_) for m in (model, best))
    gap = cost(X, y, loss, found) / min(cost(X, y, loss, line) for line in others + lines) - 1
    report(f"{label}, {name}: cost above the best fit", gap, at_most=1e-6)
    return ours


def growth(small: float) -> None:
    X, y = contaminated(10_000_000, 10)
    fit = partial(RobustRegressor(random_state=0).fit, X, y)
    report("10,000,000 rows: time / time on 1,000,000", seconds(fit, 3) / small, at_most=12)
    extra = peak(fit)
    report("10,000,000 rows: extra memory / input", extra / (X.nbytes + y.nbytes), at_most=1)


def main() -> None:
    warnings.simplefilter("ignore")  # peers that stop at their step limit
    X, y = contaminated(1_000_000, 10)
    gram = seconds(lambda: X.T @ X)
    times = {name: race("1,000,000 x 10", X, y, name, 12) for name in ("huber", "cauchy", "tukey")}
    for name, time in times.items():
        report(f"1,000,000 x 10, {name}: time / X.T @ X", time / gram, note=f"{gram:.3g} s")
    lstsq = seconds(lambda: np.linalg.lstsq(X, y))
    for name in ("huber", "squared"):
        ratio = seconds(partial(regression_coreset, X, y, 1000, loss=name, random_state=0)) / lstsq
        report(f"1,000,000 x 10, {name}: regression_coreset / lstsq", ratio, at_most=3)
    growth(times["huber"])
    race("float32", X.astype(np.float32), y.astype(np.float32), "huber", 1)
    race("column-major", np.asfortranarray(X), y, "huber", 1)
    for n, d in ((1_000_000, 2), (200_000, 50), (100_000, 200)):
        race(f"{n:,} x {d}", *contaminated(n, d), "huber", 1)
    race("1,000 x 10", *contaminated(1000, 10), "huber", 1)
    for label, X, y in regression_tables():
        if isinstance(X, np.ndarray):  # the categories have a benchmark of their own
            race(label, X, y, "huber", 1)
