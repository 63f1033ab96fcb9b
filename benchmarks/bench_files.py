"""`reduce` and `fit` on files of 1 and 10 million rows: peak memory, and time against reading.

Each figure is for a whole new process, from start to exit. The peers read the same CSV file:
Arrow, on all cores and told the types (of its two readers the faster one counts), and pandas.
Numbers with six decimals suit our shortcut for plain decimals, so we also time a file with all 17
digits, which does not. The files take 6 GB in the temporary folder.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.report import report
from coreset_nb.checks import Floats
from coreset_nb.data.datasets import contaminated

MILLION, WIDTH = 1_000_000, 10
COMMAND = "from coreset_nb.cli import main; main(sys.argv[1:], standalone_mode=False)"
REGRESSION = ("--target", f"x{WIDTH}")
CLUSTERING = ("--flat-dim", "1", "--n-flats", "3")
TYPED = (
    "from pyarrow import csv; "
    f"options = csv.ConvertOptions(column_types={ {f'x{i}': 'float64' for i in range(WIDTH + 1)} })"
)
READERS = [
    f"{TYPED}; csv.read_csv(sys.argv[1], convert_options=options)",
    f"{TYPED}; sum(map(len, csv.open_csv(sys.argv[1], convert_options=options)))",
]
PANDAS = "import pandas; pandas.read_csv(sys.argv[1])"
# The kernel's record for this program alone: getrusage would count the parent's memory too.
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


class Run(NamedTuple):
    seconds: float
    peak: float  # GB


def as_table(values: Floats) -> pa.Table:
    return pa.table({f"x{i}": column for i, column in enumerate(values.T)})


def write_files(stem: Path, n_rows: int) -> None:
    """Ten features and a response with six decimals, as CSV, Parquet and .npy."""
    values = np.column_stack(contaminated(n_rows, WIDTH)).round(6)
    table = as_table(values)
    pyarrow.csv.write_csv(table, stem.with_suffix(".csv"))
    pyarrow.parquet.write_table(table, stem.with_suffix(".parquet"))
    np.save(stem.with_suffix(".npy"), values)


def run(code: str, *arguments: object) -> Run:
    """The time and the peak memory of a new process."""
    command = [sys.executable, "-c", f"import sys; {code}; {PEAK}", *map(str, arguments)]
    start = time.perf_counter()
    output = subprocess.check_output(command)
    return Run(time.perf_counter() - start, float(output.split()[-1]) * 1024 / 1e9)


def reduce(file: Path, problem: tuple[str, ...] = REGRESSION) -> Run:
    return run(COMMAND, "reduce", file, *problem, "-o", file.with_name("coreset.csv"))


def memory(name: str, small: Path, large: Path, problem: tuple[str, ...]) -> None:
    reduce(small, problem)  # the compiler's memory must not count towards the smaller file
    base, ours = reduce(small, problem), reduce(large, problem)
    report(f"{name}: peak GB", ours.peak, at_most=1, note=f"{ours.seconds:.1f} s")
    report(f"{name}: peak / peak on 1,000,000 rows", ours.peak / base.peak, at_most=1.3)


def speed(name: str, file: Path, repeats: int) -> None:
    # In turns, so that a slow spell of the machine falls on all sides.
    turns = [
        (reduce(file), min(run(code, file) for code in READERS), run(PANDAS, file))
        for _ in range(repeats)
    ]
    ours, *peers = map(min, zip(*turns, strict=True))
    for peer, read in zip(["Arrow", "pandas"], peers, strict=True):
        note = f"{ours.seconds:.1f} s; reading takes {read.seconds:.1f} s and {read.peak:.2f} GB"
        title = f"{name}: time / merely reading with {peer}"
        report(title, ours.seconds / read.seconds, at_most=3, note=note)


def fits(small: Path, large: Path) -> None:
    """`fit` on all rows, in passes. The table holds no lines, which is their slowest case."""
    jobs = {"Huber": REGRESSION, "Tukey": (*REGRESSION, "--loss", "tukey"), "3 lines": CLUSTERING}
    for name, problem in jobs.items():
        run(COMMAND, "fit", small, *problem)
        turns = [(run(COMMAND, "fit", large, *problem), run(READERS[0], large)) for _ in range(2)]
        ours, read = map(min, zip(*turns, strict=True))
        note = f"{ours.seconds:.1f} s; reading takes {read.seconds:.1f} s"
        report(
            f"fit, {name}: time / merely reading with Arrow",
            ours.seconds / read.seconds,
            at_most=5,
            note=note,
        )
        report(f"fit, {name}: peak GB", ours.peak, at_most=1)
    written = run(COMMAND, "fit", large, *REGRESSION, "-o", large.with_name("results.csv"))
    report(
        "fit with -o results.csv: peak GB", written.peak, at_most=1, note=f"{written.seconds:.1f} s"
    )


def main() -> None:
    if sys.platform != "linux":
        print("skipped: peak memory is read from Linux's /proc")
        return
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder) / "small", Path(folder) / "large"
        write_files(small, MILLION)
        write_files(large, 10 * MILLION)
        os.sync()  # or writing them to the disk would slow the first runs

        shape = f"10,000,000 x {WIDTH + 1}"
        for suffix in (".csv", ".parquet", ".npy"):
            files = small.with_suffix(suffix), large.with_suffix(suffix)
            memory(f"reduce {shape} {suffix}", *files, REGRESSION)
        small, large = small.with_suffix(".csv"), large.with_suffix(".csv")
        memory("reduce for 3 lines, .csv", small, large, CLUSTERING)
        speed(f"reduce {shape} .csv", large, repeats=3)
        once = reduce(large, (*REGRESSION, "--one-pass"))
        report(f"reduce {shape} .csv, one pass: peak GB", once.peak, note=f"{once.seconds:.1f} s")
        fits(small, large)

        for file in Path(folder).iterdir():
            file.unlink()
        pyarrow.csv.write_csv(as_table(np.column_stack(contaminated(10 * MILLION, WIDTH))), large)
        os.sync()
        speed("reduce, 17 digits a number", large, repeats=2)
