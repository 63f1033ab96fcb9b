"""Timing, and one printed line for each figure beside its target."""

import time
import tracemalloc
from collections.abc import Callable
from statistics import median
from typing import Any


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The best time of `job`. With one repeat, the caller warms up any compiled code."""
    times = []
    for _ in range(repeats):
        time.sleep(0.15)  # BLAS threads spin after a call and would slow the next job
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def in_turns(jobs: dict[Any, Callable[[int], Any]], seeds: int) -> dict[Any, tuple[float, list]]:
    """Each job's median time and its results, over seeds. Taking turns shares out the noise."""
    times, results = {name: [] for name in jobs}, {name: [] for name in jobs}
    for seed in [seeds, *range(seeds)]:  # the first round warms up, and does not count
        for name, job in jobs.items():
            time.sleep(0.15)
            start = time.perf_counter()
            results[name].append(job(seed))
            times[name].append(time.perf_counter() - start)
    return {name: (median(times[name][1:]), results[name][1:]) for name in jobs}


def peak(job: Callable[[], object]) -> int:
    """The most bytes that `job` holds at once."""
    tracemalloc.start()
    job()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def report(
    name: str,
    value: float,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
    note: str = "",
) -> None:
    """Print a figure, and whether it meets its target if it has one."""
    target = ""
    if at_most is not None:
        target = f"<= {at_most:g} {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        target = f">= {at_least:g} {'met' if value >= at_least else 'MISSED'}"
    print(f"{name:<68} {value:>10.4g}  {target:<16} {note}".rstrip(), flush=True)
