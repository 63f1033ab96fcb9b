"""The command line, from a file to a file or a printed model."""

import errno
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

from coreset_nb import RobustRegressor, cli, get_loss
from coreset_nb.cli import fitting
from coreset_nb.cli.options import _LOSSES
from coreset_nb.coreset import Coreset
from coreset_nb.data.datasets import simulated_room, simulated_sales
from coreset_nb.losses import LOSS_NAMES


@pytest.fixture
def sales(tmp_path, monkeypatch):
    """A table with text, dates and outliers, saved as `in.csv` in the working folder."""
    monkeypatch.chdir(tmp_path)
    rng, n = np.random.default_rng(0), 3000
    table = pd.DataFrame(
        {
            "zip": rng.choice(["02139", "94305"], n),
            "day": rng.choice(["1/1/11", "2/1/11"], n),
            "note": rng.choice(["", " two\nlines ", 'a "b", c', "Zürich"], n),
            "a": rng.normal(size=n).round(4),
            "b": rng.integers(0, 9, n),
        }
    )
    table["y"] = (1 + 2 * table.a - table.b + rng.standard_t(2, n)).round(4)
    table.to_csv("in.csv", index=False)
    return table


def run(command, status=0):
    result = CliRunner().invoke(cli.main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.fixture(scope="module")
def long_file(tmp_path_factory):
    """Too long for a stream to hold, with one row that cannot be used."""
    rng, path = np.random.default_rng(0), tmp_path_factory.mktemp("long") / "long.csv"
    x = rng.normal(size=280_000).round(4)
    table = pd.DataFrame({"x": x, "y": (x + rng.gamma(2, size=280_000)).round(4)})
    table.loc[5, "y"] = np.nan
    table.to_csv(path, index=False)
    return path, table.dropna()


@pytest.mark.parametrize("flag", ["", "--one-pass"])
@pytest.mark.parametrize("problem", ["--target y --loss squared", "--flat-dim 1"])
def test_reduce_prints_a_true_certificate(long_file, problem, flag, tmp_path):
    path, table = long_file
    result = run(f"reduce {path} {problem} --size 6 --drop-invalid {flag} -o {tmp_path}/out.csv")
    epsilon = float(result.stdout.split("certified epsilon ")[1].split(":")[0])
    small = pd.read_csv(tmp_path / "out.csv")
    ratio = small.weight @ (small.y - 3 * small.x) ** 2 / ((table.y - 3 * table.x) ** 2).sum()
    assert abs(ratio - 1) <= epsilon < 1e-8 and result.stderr.count("dropped 1 of") == 1


def test_reduce_reads_a_long_file_again_unless_told_not_to(long_file, tmp_path):
    (path, table), excess = long_file, []
    X, y = table[["x"]].to_numpy(), table.y.to_numpy()
    best = RobustRegressor(scale=1.5, coreset_size=None).fit(X, y)
    for flag in ("", "--one-pass"):
        result = run(
            f"reduce {path} --target y --scale 1.5 --drop-invalid {flag} -o {tmp_path}/c.npz"
        )
        c = Coreset.load(tmp_path / "c.npz")
        fitted = RobustRegressor(scale=1.5).fit(c.X, c.y, c.weights).predict(X)
        excess.append(get_loss("huber", 1.5)(y - fitted).sum() / best.cost_ - 1)
        assert "epsilon" not in result.stdout
    assert excess[0] < 1e-9 < excess[1]


def load(path, **options):
    return pd.read_csv(path, dtype={"zip": str}, keep_default_na=False, **options)


def huber_cost(table, theta, weights=1):
    r = np.abs(table.y - theta[0] - table[["a", "b"]] @ theta[1:])
    return np.sum(weights * np.where(r < 1, r**2 / 2, r - 0.5))


def best_theta(table):
    def residuals(theta):
        return table.y - theta[0] - table[["a", "b"]] @ theta[1:]

    return least_squares(residuals, np.zeros(3), loss="huber", ftol=1e-14).x


def fitted(command):
    model = json.loads(run(f"fit {command} --target y --scale 1 --json").stdout)
    return model, np.array([model["intercept"], *model["coefficients"].values()])


def test_reduce_writes_the_users_own_rows(sales):
    result = run("reduce in.csv --target Y --size 200 --scale 1 -o out.csv")
    out = load("out.csv")
    assert list(out) == [*sales, "row", "weight"] and 150 < len(out) <= 200 and out.row.is_unique
    pd.testing.assert_frame_equal(out[list(sales)], sales.loc[out.row].reset_index(drop=True))
    assert out.weight.min() > 0 and out.weight.sum() == pytest.approx(len(sales))
    assert all(f"left out of the fit: '{name}'" in result.stderr for name in ["zip", "day", "note"])
    assert "would read '02139' as a number" in result.stderr
    assert "for huber loss, scale 1\n" in result.stdout
    assert "--weight weight --ignore row" in run("fit out.csv --target y").stderr
    _, theta = fitted("out.csv --weight weight --ignore row")
    assert huber_cost(sales, theta) < 1.002 * huber_cost(sales, best_theta(sales))


@pytest.mark.parametrize("width", [2, 35])
@pytest.mark.parametrize("problem", ["--target y", "--flat-dim 1 --loss cauchy"])
def test_the_printed_command_fits_the_same_problem(sales, width, problem):
    rng, names = np.random.default_rng(0), ['a, "b"', "it's", *map("c{}".format, range(width - 2))]
    table = pd.DataFrame(rng.normal(size=(3000, width)), columns=names)
    table["y"] = table["leak"] = 3 * table["it's"] + rng.normal(0, 0.1, 3000)
    table["weight"] = rng.uniform(1, 2, 3000)
    table.to_csv("in.csv")  # with pandas' nameless index
    options = f"in.csv {problem} --weight weight --ignore leak"
    printed = run(f"reduce {options} -o 'my out.csv'").stdout.split("to fit them: coreset-nb ")[1]
    whole, small = (json.loads(run(f"{c} --json").stdout) for c in (f"fit {options}", printed))
    assert small["cost"] == pytest.approx(whole["cost"], 0.05)
    assert small.get("columns") == whole.get("columns")
    assert small.get("coefficients") == pytest.approx(whole.get("coefficients"), abs=0.02)
    notes = run(f"fit 'my out.csv' {problem}").stderr
    assert "(row labels" in notes and "--weight weight_2 --ignore row" in notes


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_row_labels_stay_out_of_a_refit(sales, ending):
    sales[:300].to_csv("in.csv")
    run(f"reduce in.csv --target y --size 100 -o out.{ending}")
    model, _ = fitted(f"out.{ending} --weight weight --ignore row")
    assert list(model["coefficients"]) == ["a", "b"]


def test_a_saved_coreset_and_too_few_rows_are_explained(sales):
    run("reduce in.csv --target y --size 50 -o out.npz")
    assert "Coreset.load" in run("fit out.npz --target y", 1).stderr
    assert "too few for 3 coefficients" in run("fit in.csv --target y --size 2").stderr


def test_every_format_gives_the_same_coreset(sales):
    sales = sales[:500]
    sales.to_csv("in.csv", index=False)
    sales.to_csv("in.tsv.gz", sep="\t", decimal=",", encoding="utf-16", index=False)
    sales.to_parquet("in.parquet")
    sales.to_excel("in.xlsx", index=False)
    np.save("in.npy", sales[["a", "b", "y"]].to_records(index=False))
    run("reduce in.csv --target y --size 50 -o out.npz")
    saved = Coreset.load("out.npz")
    assert (saved.columns, saved.target, saved.n_rows) == (("a", "b"), "y", 500)
    for source, output, read in [
        ("in.tsv.gz", "out.tsv.gz", lambda path: load(path, sep="\t")),
        ("in.parquet", "out.csv", load),
        ("in.xlsx", "out.parquet", pd.read_parquet),
        ("in.npy", "out.XLSX", pd.read_excel),
    ]:
        run(f"reduce {source} --target y --size 50 -o {output}")
        pd.testing.assert_frame_equal(
            read(output)[list(saved.to_frame())], saved.to_frame(), check_dtype=False
        )
    run("reduce in.csv --target y --size 50 --seed 1 -o out.npz")
    assert set(Coreset.load("out.npz").indices) != set(saved.indices)


def test_dropped_rows_are_counted_but_never_chosen(sales):
    dirty = sales.astype({"a": object})
    dirty.loc[::3, "a"] = "oops"
    dirty.to_csv("in.csv", index=False)
    assert "(row 0), column 'a': 'oops'" in run("reduce in.csv --target y -o out.csv", 1).stderr
    assert not Path("out.csv").exists()
    for size in (100, 5000):
        result = run(f"reduce in.csv --target y --size {size} --drop-invalid -o out.csv")
        out = load("out.csv")
        assert "dropped 1,000 of 3,000 rows" in result.stderr and (out.row % 3 > 0).all()
        assert out.a.tolist() == sales.a[out.row].tolist()
        assert out.weight.sum() == pytest.approx(2000)
    model, theta = fitted("in.csv --drop-invalid")
    assert (model["rows"], model["dropped_rows"]) == (2000, 1000)
    np.testing.assert_allclose(theta, best_theta(sales[sales.index % 3 > 0]), atol=1e-3)


def test_clashing_names_and_formulas(sales):
    Path("in.csv").write_text(
        "Row,weight,=note,id,y\n0,2,=1+1,12345678901234567,-1\n1,3,-a,2,4\n2,1,@b,3,-2\n"
    )
    command = "reduce in.csv --target y --weight weight --columns row -o "
    assert "'weight_2'" in run(command + "out.csv").stderr
    assert Path("out.csv").read_text().splitlines() == [
        "Row,weight,'=note,id,y,row_2,weight_2",
        "0,2,'=1+1,12345678901234567,-1,0,2.0",
        "1,3,'-a,2,4,1,3.0",
        "2,1,'@b,3,-2,2,1.0",
    ]
    run(command + "out.xlsx")
    cells = [(cell.value, cell.data_type) for cell in openpyxl.load_workbook("out.xlsx").active[2]]
    assert cells[2:5] == [("=1+1", "s"), ("12345678901234567", "s"), (-1, "n")]


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_input_is_never_overwritten(sales, link):
    before = Path("in.csv").read_bytes()
    if link:
        link("in.csv", "alias.csv")
    result = run(f"reduce in.csv --target y -o {'alias.csv' if link else './in.csv'}", 1)
    assert "is the input" in result.stderr and Path("in.csv").read_bytes() == before


def test_a_full_disk_leaves_the_earlier_output(sales, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("out.csv").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    assert "cannot write out.csv: No space" in run("reduce in.csv --target y -o out.csv", 1).stderr
    assert Path("out.csv").read_text() == "earlier" and sorted(os.listdir()) == [
        "in.csv",
        "out.csv",
    ]


def test_fit_says_what_it_was_fitted_on(sales, monkeypatch):
    best = huber_cost(sales, best_theta(sales))
    model, theta = fitted("in.csv")
    assert model["fitted_on"] == "all rows" and list(model["coefficients"]) == ["a", "b"]
    assert huber_cost(sales, theta) == pytest.approx(best) == model["cost"]
    assert "fitted on all 3,000 rows" in run("fit in.csv --target y").stdout
    assert "fitted on a coreset of" in run("fit in.csv --target y --size 300").stdout

    monkeypatch.setattr(cli, "_MAX_CELLS", 1000)
    monkeypatch.setattr(fitting, "_FIT_SIZE", 400)
    assert fitted("in.csv")[0]["fitted_on"] == "all rows"
    model, theta = fitted("in.csv --one-pass")
    assert model["fitted_on"] == "coreset" and model["coreset_rows"] <= 400
    assert huber_cost(sales, theta) == pytest.approx(best, 1e-3)


def test_clustering(sales):
    centres = np.array([[0, 0], [0, 30], [40, 0]])
    points = np.random.default_rng(0).normal(centres, size=(400, 3, 2))
    np.save("in.npy", points.reshape(-1, 2))
    run("reduce in.npy --flat-dim 0 --n-flats 3 --size 150 -o out.csv")
    for source in ("in.npy", "in.npy --size 150", "out.csv --weight weight --columns x0,x1"):
        model = json.loads(run(f"fit {source} --n-flats 3 --json").stdout)
        found = sorted((flat["offset"] for flat in model["flats"]), key=sum)
        np.testing.assert_allclose(found, points.mean(axis=0), atol=0.3)
    assert "direction 1" in run("fit in.npy --flat-dim 1").stdout


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("fit in.csv", 2, "either --target"),
        ("fit in.csv --target y --n-flats 2", 2, "either --target"),
        ("fit nope.csv --target y", 2, "does not exist"),
        ("fit in.csv --target y --loss hubert", 2, "huber"),
        ("fit in.csv --target y --delimiter ab", 2, "one ASCII character"),
        ("reduce in.csv --target y", 2, "--output"),
        ("reduce in.csv --target y --size 0 -o out.csv", 2, "--size"),
        ("fit in.csv --target y --columns ''", 2, "at least one column"),
        ("example cars.csv", 2, "try sales.csv or scan.csv"),
        ("example sales", 1, "must end in"),
        ("example sales.npz", 1, "must end in"),
        ("example nope/sales.csv", 1, "folder does not exist"),
        ("--nope", 2, "--nope"),
        ("fit in.csv --target z", 1, "in.csv: --target: 'z' is not a column"),
        ("fit in.csv --target y --scale nan", 2, "must be positive"),
        ("fit in.csv --target y --encoding nope", 1, "not a known encoding"),
        ("fit in.csv --columns a,b --flat-dim 2", 1, "flat_dim=2 must be less"),
        ("reduce in.csv --target y -o nope/out.csv", 1, "folder does not exist"),
        ("reduce in.csv --target y -o out.pdf", 1, "must end in"),
    ],
)
def test_errors_are_one_line(sales, command, status, message):
    result = run(command, status)
    lines = [line for line in result.stderr.splitlines() if not line.startswith("note: ")]
    assert len(lines) == 1 and message in lines[0] and not result.stdout


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("sales.csv", pd.read_csv),
        ("Sales.tsv.gz", pd.read_table),
        ("sales.parquet", pd.read_parquet),
    ],
)
def test_example_writes_the_format_that_its_name_asks_for(tmp_path, name, read):
    assert "5,000 simulated rows" in run(f"example {tmp_path / name}").stdout
    assert read(tmp_path / name).to_dict("list") == simulated_sales().to_dict("list")


def test_the_example_scan_is_the_simulated_room(tmp_path):
    run(f"example {tmp_path / 'scan.csv'}")
    scan = pd.read_csv(tmp_path / "scan.csv")
    np.testing.assert_allclose(scan[["x", "y", "z"]], simulated_room(), atol=1e-4)


def test_example_leaves_a_file_or_a_link_alone(tmp_path):
    (tmp_path / "sales.csv").write_text("mine")
    (tmp_path / "scan.csv").symlink_to(tmp_path / "elsewhere.csv")
    for name in ("sales.csv", "scan.csv"):
        assert "left alone" in run(f"example {tmp_path / name}").stdout
    assert (tmp_path / "sales.csv").read_text() == "mine"
    assert not (tmp_path / "elsewhere.csv").exists()


def test_no_submodule_hides_a_command():
    assert not {path.stem for path in Path(cli.__file__).parent.iterdir()} & set(cli.__all__)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from coreset_nb.cli import main; main(['fit', '-h'], standalone_mode=False); "
        "assert not {'numpy', 'pyarrow', 'numba', 'sklearn'} & set(sys.modules)"
    )
    assert b"--target" in subprocess.check_output([sys.executable, "-c", code])
    assert set(_LOSSES.split()) == set(LOSS_NAMES)


def test_reduce_loads_no_library_that_it_does_not_use(sales):
    code = (
        "import sys; from coreset_nb.cli import main; main(sys.argv[1:], standalone_mode=False); "
        "assert not {'sklearn', 'scipy.optimize', 'matplotlib'} & set(sys.modules)"
    )
    command = ["reduce", "in.csv", "--target", "y", "-o", "out.csv"]
    assert b"wrote 1,000" in subprocess.check_output([sys.executable, "-c", code, *command])


def test_demo_and_reproduce_pass_on_their_options(monkeypatch):
    calls = []

    def record(*args, **kwargs):
        calls.append((*args, kwargs))

    monkeypatch.setitem(sys.modules, "coreset_nb.lab.demo", SimpleNamespace(run_demo=record))
    monkeypatch.setitem(
        sys.modules, "coreset_nb.lab.experiments", SimpleNamespace(reproduce=record)
    )
    for command in ("demo", "reproduce", "reproduce --quick -o here"):
        run(command)
    assert calls == [
        (Path("coreset-nb-demo"), {}),
        (Path("coreset-nb-results"), {"quick": False}),
        (Path("here"), {"quick": True}),
    ]
