"""How clustering scales: against `lstsq`, all rows and `KMeans(n_init=10)`, and with the rows."""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import make_blobs

from benchmarks.report import peak, report, seconds
from coreset_nb.checks import Floats
from coreset_nb.clustering.estimator import ProjectiveClustering
from coreset_nb.clustering.reduce import clustering_coreset
from coreset_nb.clustering.solver import solve
from coreset_nb.data.datasets import contaminated, load_bike, load_protein, unit_rows
from coreset_nb.losses import get_loss

N = 1_000_000


def planes(n: int, d: int = 10) -> Floats:
    """Rows near two random planes, one in ten of them an outlier."""
    rng = np.random.default_rng(0)
    rows = rng.normal(0, 0.3, (n, d))
    for half in (rows[::2], rows[1::2]):
        half += rng.normal(size=(len(half), 2)) @ rng.normal(size=(2, d)) + rng.normal(size=d)
    rows[rng.random(n) < 0.1] *= 5
    return rows


def coresets() -> None:
    """Building 1,000 rows at (2,2) on the paper's data, in the paper's settings."""
    for name, load, loss in [("bike", load_bike, "cauchy"), ("protein", load_protein, "tukey")]:
        try:
            X = unit_rows(load(download=False).to_numpy(float))
        except FileNotFoundError:
            print(f"{name}: skipped; set CORESET_NB_DATA to the folder that holds the data")
            continue
        y = np.random.default_rng(0).normal(size=len(X))
        lstsq = seconds(partial(np.linalg.lstsq, X, y))
        build = partial(clustering_coreset, flat_dim=2, n_flats=2, loss=loss, random_state=0)
        for method, scale, limit in [("peel", 1, 2000), ("auto", 1, 100), ("auto", None, 100)]:
            build(X[:1500], 100, method=method, scale=scale)
            job = partial(build, X, 1000, method=method, scale=scale)
            time = seconds(job, 1 if method == "peel" else 3)
            label = f"{name}: {method}, {'estimated' if scale is None else 'fixed'} scale / lstsq"
            report(label, time / lstsq, at_most=limit, note=f"{time:.2f} s")


def protocol() -> None:
    """The solver at the paper's setting."""
    X, rng = planes(1000, 15), np.random.default_rng(0)
    job = partial(solve, X, np.ones(len(X)), 2, 2, get_loss("cauchy"), rng)
    time = seconds(partial(job, n_init=1000, n_steps=6, n_finalists=0), 3)
    report("1,000 starts of 6 steps on 1,000 x 15, seconds", time)


def against_all_rows() -> None:
    """The default fit against the same 32 guesses, raced and finished on all rows."""
    X, rng, costs = planes(N), np.random.default_rng(0), []
    ours = ProjectiveClustering(2, 2, get_loss("cauchy"), random_state=0)
    fast = seconds(partial(ours.fit, X), 3)
    slow = seconds(lambda: costs.append(solve(X, np.ones(N), 2, 2, ours.loss, rng)[1]), 1)
    note = f"{fast:.2f} s against {slow:.1f} s"
    report("1,000,000 x 10 at (2,2): speed-up over all rows", slow / fast, at_least=10, note=note)
    report("  cost over that of all rows, less 1", ours.cost_ / costs[0] - 1, at_most=1e-3)


def growth() -> None:
    """Time and memory on ten times the rows."""
    for n, d, j, k, loss, kind in [
        (N, 10, 2, 2, "cauchy", np.float64),
        (N, 3, 2, 6, "tukey", np.float64),
        (N, 3, 0, 64, "squared", np.float32),
        (N // 10, 100, 3, 10, "squared", np.float32),
        (N // 100, 784, 0, 100, "squared", np.float32),
    ]:
        X = planes(10 * n, d).astype(kind)
        fit = ProjectiveClustering(k, j, loss, random_state=0).fit
        small, large = (seconds(partial(fit, rows), 3) for rows in (X[:n], X))
        label = f"{10 * n:,} x {d}, {X.dtype}, at ({j},{k}): time / a tenth's"
        report(label, large / small, at_most=12, note=f"{large:.2f} s")
        build = partial(clustering_coreset, size=5000, flat_dim=j, n_flats=k, loss=loss)
        runs = [(partial(job, rows), rows.nbytes) for job in (fit, build) for rows in (X[:n], X)]
        shares = [peak(job) / max(size, 1e8) for job, size in runs]
        note = "fit {:.2f} and {:.2f}; coreset {:.2f} and {:.2f}".format(*shares)
        report("  extra memory / the input, or 100 MB", max(shares), at_most=1, note=note)


def against_kmeans() -> None:
    """Ten centres: on rows with no clusters, and on blobs, where `KMeans` stops in a few steps."""
    tables = {
        "10% outliers": np.column_stack(contaminated(N, 9)),
        "ten blobs": make_blobs(N, 10, centers=10, random_state=0)[0],
    }
    for name, X in tables.items():
        ours, peer = (
            ProjectiveClustering(10, 0, random_state=0),
            KMeans(10, n_init=10, random_state=0),
        )
        fast, slow = seconds(partial(ours.fit, X), 3), seconds(partial(peer.fit, X), 1)
        label = f"1,000,000 x 10, {name}: speed-up over KMeans(n_init=10)"
        report(label, slow / fast, at_least=5, note=f"{fast:.2f} s against {slow:.1f} s")
        report("  cost over that of KMeans, less 1", ours.cost_ / peer.inertia_ - 1, at_most=5e-3)


def main() -> None:
    coresets()
    protocol()
    against_all_rows()
    against_kmeans()
    growth()
