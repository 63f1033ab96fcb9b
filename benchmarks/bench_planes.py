"""Planes in a real scan, against Open3D's RANSAC taking one plane at a time."""

from functools import partial

import numpy as np
import open3d

from benchmarks.real_data import building
from benchmarks.report import in_turns, report
from coreset_nb import ProjectiveClustering, get_loss
from coreset_nb.checks import Floats

SEEDS = 7
TUKEY = get_loss("tukey", 0.3)


def ransac(X: Floats, k: int, seed: int, draws: int) -> Floats:
    """Planes (a, b, c, d) with ax + by + cz + d = 0. Its threshold is half of Tukey's scale."""
    open3d.utility.random.seed(seed)
    cloud, planes = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(X)), []
    for _ in range(k):
        plane, inliers = cloud.segment_plane(TUKEY.scale / 2, 3, draws)
        cloud = cloud.select_by_index(inliers, invert=True)
        planes.append(plane)
    return np.array(planes)


def ours(X: Floats, k: int, seed: int) -> Floats:
    model = ProjectiveClustering(k, 2, TUKEY, random_state=seed).fit(X)
    return np.column_stack([model.normals_, -np.vecdot(model.normals_, model.offsets_)])


def cost(X: Floats, planes: Floats) -> float:
    """As a share of the most that the rows could cost."""
    distances = np.abs(X @ planes[:, :3].T + planes[:, 3]).min(axis=1)
    return float(TUKEY(distances).mean() / TUKEY(TUKEY.scale))


def main() -> None:
    try:
        X = building()
    except FileNotFoundError as error:
        print(f"skipped: {error}")
        return
    for k in (6, 12, 19):
        jobs = {draws: partial(ransac, X, k, draws=draws) for draws in (1000, 100)}
        found = in_turns({"ours": partial(ours, X, k), **jobs}, SEEDS)
        costs = {name: np.median([cost(X, p) for p in fits]) for name, (_, fits) in found.items()}
        for draws, speed in [(1000, 5), (100, None)]:
            fast, slow = found["ours"][0], found[draws][0]
            label = f"{k} planes: speed-up over Open3D with {draws:,} draws"
            report(label, slow / fast, at_least=speed, note=f"{fast:.2f} s against {slow:.2f} s")
            note = f"{costs['ours']:.3f} against {costs[draws]:.3f}"
            report("  cost over Open3D's", costs["ours"] / costs[draws], at_most=1, note=note)
