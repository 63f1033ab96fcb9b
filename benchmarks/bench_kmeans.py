"""k-means and ten 5-flats on real data, every tool at its defaults. Draws the docs' plot."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import faiss
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import gmean
from sklearn.cluster import KMeans, MiniBatchKMeans
from sklearn.datasets import load_digits, load_sample_image
from sklearn.metrics import pairwise_distances_argmin_min

from benchmarks.real_data import fashion, fashion_components
from benchmarks.report import in_turns, report
from coreset_nb import ProjectiveClustering, clustering_coreset
from coreset_nb.checks import Floats
from coreset_nb.data.datasets import load_photo, load_terrain

PLOT = Path(__file__).parents[1] / "docs" / "images" / "kmeans.png"
SEEDS = 7
CASES = {
    "photograph": (load_photo, (16, 256)),
    "Fashion-MNIST, 50 components": (fashion_components, (10, 100)),
    "Fashion-MNIST, 784 columns": (fashion, (10, 100)),
}
OTHER_CASES = {
    "flower": (lambda: load_sample_image("flower.jpg").reshape(-1, 3).astype(float), (8, 64)),
    "terrain": (load_terrain, (30,)),
    "digits": (lambda: load_digits().data, (10,)),
}
STYLES = {
    "ours": ("*", "C2"),
    "ours, polish=False": ("P", "C2"),
    "KMeans": ("s", "C0"),
    "MiniBatchKMeans": ("^", "C0"),
    "faiss": ("D", "C1"),
}
# Ten 5-flats on 50 components, by commit aa6f644 with its defaults: the median of five seeds.
# Its time is in units of `KMeans(100)` on the same table and machine.
REFERENCE_COST, REFERENCE_TIME = 381_790, 21.2 / 2.38
Medians = dict[str, tuple[float, float]]


def faiss_centres(X: Floats, k: int, seed: int) -> Floats:
    """The others label every row as they fit, so faiss does too. Its input is ready in float32."""
    model = faiss.Kmeans(X.shape[1], k, seed=seed)
    model.train(X)
    model.assign(X)
    return model.centroids.astype(float)


def ours(X: Floats, k: int, seed: int, j: int = 0, **settings: object) -> ProjectiveClustering:
    return ProjectiveClustering(k, j, random_state=seed, **settings).fit(X)


def contest(X: Floats, k: int) -> Medians:
    """Each tool's median time and cost. scikit-learn prices all the centres."""
    jobs: dict[str, Callable[[int], Floats]] = {
        "ours": lambda seed: ours(X, k, seed).offsets_,
        "KMeans": lambda seed: KMeans(k, random_state=seed).fit(X).cluster_centers_,
        "ours, polish=False": lambda seed: ours(X, k, seed, polish=False).offsets_,
        "MiniBatchKMeans": lambda s: MiniBatchKMeans(k, random_state=s).fit(X).cluster_centers_,
        "faiss": partial(faiss_centres, X.astype(np.float32), k),
        "coreset": lambda s: clustering_coreset(X, 5000, flat_dim=0, n_flats=k, random_state=s),
    }

    def cost(centres: Floats) -> float:
        return float((pairwise_distances_argmin_min(X, centres)[1] ** 2).sum())

    return {
        name: (time, np.median([cost(c) for c in found]) if name in STYLES else np.nan)
        for name, (time, found) in in_turns(jobs, SEEDS).items()
    }


def judge(title: str, found: Medians) -> None:
    print(f"{title}: seconds, and cost over that of KMeans")
    for name in STYLES:
        time, cost = found[name]
        print(f"  {name:20}{time:8.3f}{cost / found['KMeans'][1] - 1:+9.2%}")
    for name, peer, slack in [
        ("ours", "KMeans", 2e-3),
        ("ours, polish=False", "MiniBatchKMeans", 0),
    ]:
        report(f"  {name}: speed-up over {peer}", found[peer][0] / found[name][0], at_least=1)
        report(
            "    cost over the peer's, less 1", found[name][1] / found[peer][1] - 1, at_most=slack
        )
    share = found["coreset"][0] / found["KMeans"][0]
    report("  clustering_coreset of 5,000 rows / KMeans", share, at_most=1)


def run(cases: dict) -> dict[tuple[str, int], Medians]:
    results = {}
    for name, (load, counts) in cases.items():
        X = load()
        for k in counts:
            results[name, k] = contest(X, k)
            judge(f"{name}, k = {k}", results[name, k])
    return results


def plot(results: dict[tuple[str, int], Medians]) -> None:
    fig, axes = plt.subplots(2, 3, figsize=(10, 5.6), layout="constrained")
    for ax, ((data, k), found) in zip(axes.T.flat, results.items(), strict=True):
        for name, (marker, color) in STYLES.items():
            time, excess = found[name][0], 100 * (found[name][1] / found["KMeans"][1] - 1)
            ax.plot(time, excess, marker, ms=14 if marker == "*" else 7, color=color, label=name)
        ax.set(xscale="log", xlim=(0.01, 40))
        ax.set_title(f"{data}, k = {k}", fontsize=10)
        ax.margins(y=0.15)
        ax.grid(alpha=0.25)
    fig.supxlabel("seconds", fontsize=10)
    fig.supylabel("cost above that of KMeans (%)", fontsize=10)
    fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    fig.savefig(PLOT, dpi=110)


def five_flats(X: Floats, k: int) -> tuple[float, float, float]:
    """The time and cost of ten 5-flats, and the time of `KMeans(k)`."""
    jobs = {"ours": partial(ours, X, 10, j=5), "peer": lambda s: KMeans(k, random_state=s).fit(X)}
    found = in_turns(jobs, SEEDS)
    return found["ours"][0], np.median([m.cost_ for m in found["ours"][1]]), found["peer"][0]


def main() -> None:
    try:
        components = fashion_components()
    except FileNotFoundError as error:
        print(f"skipped: {error}")
        return
    results = run(CASES)
    gains = [found["KMeans"][0] / found["ours"][0] for found in results.values()]
    report("speed-up over KMeans, geometric mean", gmean(gains), at_least=3)
    plot(results)

    time, cost, unit = five_flats(components, 100)
    label, note = "ten 5-flats, 50 components: speed-up over the reference", f"{time:.2f} s"
    report(label, REFERENCE_TIME * unit / time, at_least=10, note=note)
    report("  cost over the reference's, less 1", cost / REFERENCE_COST - 1, at_most=5e-3)
    time, _, unit = five_flats(fashion(), 10)
    report("ten 5-flats, 784 columns / KMeans(10)", time / unit, at_most=3, note=f"{time:.1f} s")
    run(OTHER_CASES)
