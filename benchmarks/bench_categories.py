"""A Huber fit with categories, against peers that are given the sparse matrix ready made."""

import warnings

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve
from sklearn.linear_model import HuberRegressor
from sklearn.preprocessing import OneHotEncoder

from benchmarks.real_data import diamonds
from benchmarks.report import in_turns, peak, report
from coreset_nb import RobustRegressor, get_loss
from coreset_nb.data.datasets import contaminated


def synthetic() -> tuple[pd.DataFrame, np.ndarray]:
    """A million rows: 5 numbers, and categories whose levels follow Zipf's law."""
    (X, y), rng = contaminated(1_000_000, 5), np.random.default_rng(1)
    frame = pd.DataFrame(X).add_prefix("x")
    for count in (10, 100, 1000):
        shares = 1 / np.arange(1, count + 1)
        codes = rng.choice(count, len(y), p=shares / shares.sum())
        frame[f"c{count}"], y = pd.Categorical(codes), y + rng.normal(size=count)[codes]
    return frame, y


def reweighted(S: sparse.csr_array, y: np.ndarray) -> np.ndarray:
    """The residuals of IRLS on the normal equations, with the stopping rule of R's `rlm`."""
    A = sparse.hstack([np.ones((len(y), 1)), S], "csr")
    turned, weights, r = A.T.tocsr(), np.ones(len(y)), y
    scaled = turned.copy()
    for _ in range(50):
        scaled.data = turned.data * weights[turned.indices]
        before, r = r, y - A @ solve((scaled @ A).toarray(), scaled @ y, assume_a="pos")
        if np.linalg.norm(r - before) < 1e-4 * np.linalg.norm(before):
            break
        weights = np.minimum(1, 1.345 * np.median(np.abs(r)) / 0.6745 / np.abs(r))
    return r


def race(label: str, X: pd.DataFrame, y: np.ndarray, target: float) -> None:
    numbers = X.select_dtypes("number")
    levels = OneHotEncoder(drop="first").fit_transform(X.drop(columns=numbers.columns))
    S = sparse.csr_array(sparse.hstack([sparse.csr_array(numbers.to_numpy()), levels]))
    jobs = {
        "frame": lambda seed: RobustRegressor(random_state=seed).fit(X, y),
        "matrix": lambda seed: RobustRegressor(random_state=seed).fit(S, y),
        "HuberRegressor": lambda _: HuberRegressor(epsilon=1.345, alpha=0.0).fit(S, y),
        "IRLS": lambda _: reweighted(S, y),
    }
    found = in_turns(jobs, 5)
    note = "; ".join(f"{name} {time:.3g} s" for name, (time, _) in found.items())
    best = min(found["HuberRegressor"][0], found["IRLS"][0])
    for form in ("frame", "matrix"):
        name = f"{label}, from a {form}:"
        report(
            f"{name} speed-up over the best peer", best / found[form][0], at_least=target, note=note
        )
        report(f"{name} extra MB", peak(lambda form=form: jobs[form](0)) / 1e6, at_most=500)
    model = found["frame"][1][0]
    gap = model.cost_ / get_loss("huber", model.scale_)(found["IRLS"][1][0]).sum() - 1
    report(f"{label}: cost above that of IRLS", gap, at_most=1e-6)


def main() -> None:
    warnings.simplefilter("ignore")  # HuberRegressor stops at its step limit
    race("1,000,000 rows, 1,112 terms", *synthetic(), 8)
    race("diamonds", *diamonds(), 1)
