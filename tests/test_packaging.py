"""What `pip install` delivers works outside the checkout, without the notebook tools."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
JOB = """
import sys
for name in ("nbdev", "fastcore", "ipywidgets", "dask"):
    sys.modules[name] = None  # importing it now fails
import coreset_nb
from coreset_nb.cli import main
assert coreset_nb.__file__.startswith(sys.argv[1]), coreset_nb.__file__
assert all(getattr(coreset_nb, name) for name in coreset_nb.__all__)
main(sys.argv[2:])
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, target):
    pip = sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"
    run(*pip, "--target", target, source)
    return {path.relative_to(target): path.read_bytes() for path in target.glob("*/**/*.py")}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the project, so that building leaves nothing in the checkout."""
    copy = tmp_path_factory.mktemp("source")
    ignore = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*build", "coreset-nb-*")
    return shutil.copytree(ROOT, copy / "project", ignore=ignore)


@pytest.fixture(scope="module")
def wheel(source):
    # `build` makes the sdist first, and the wheel from it.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", source.parent / "dist", source)
    return next((source.parent / "dist").glob("*.whl"))


def test_the_wheel_fits_a_file_elsewhere(wheel, tmp_path):
    site = tmp_path / "site"
    install(wheel, site)
    assert (site / "bin" / "coreset-nb").exists()
    env = os.environ | {"PYTHONPATH": str(site)}
    rows = [f"{x},{3 * x + 1 + (x == 7) * 500}" for x in range(50)]
    (tmp_path / "line.csv").write_text("\n".join(["x,y", *rows]))
    fit = "fit", "line.csv", "--target", "y", "--json"
    printed = run(sys.executable, "-c", JOB, site, *fit, cwd=tmp_path, env=env)
    assert json.loads(printed)["coefficients"]["x"] == pytest.approx(3)


def test_the_wheel_holds_every_module(wheel):
    modules = {path.relative_to(ROOT).as_posix() for path in ROOT.glob("coreset_nb/**/*.py")}
    assert modules <= set(zipfile.ZipFile(wheel).namelist())


def test_installing_from_git_gives_the_same_package(source, wheel, tmp_path):
    git = "git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Copy"]):
        run(*git, *step)
    from_git = install(f"git+{source.as_uri()}", tmp_path / "git")
    assert from_git and from_git == install(wheel, tmp_path / "wheel")


FIVE_WAYS = """
import contextlib, io, json, sys
import dask.dataframe as dd, numpy as np, polars as pl, zipfile
import coreset_nb
from coreset_nb import RobustRegressor
from coreset_nb.cli import main
from coreset_nb.data.datasets import contaminated
assert coreset_nb.__file__.startswith(sys.argv[1]), coreset_nb.__file__

X, y = (each.round(3) for each in contaminated(1_000_000, 10))
table = pl.DataFrame(X).with_columns(y=y)
dd.from_pandas(table.to_pandas(), npartitions=12).to_parquet("parts", write_index=False)
with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
    archive.writestr("t.csv", table.write_csv())
lazy, found = dd.read_parquet("parts"), []
for rows in ((X, y), (table.drop("y"), table["y"]), (lazy.drop(columns="y"), lazy.y)):
    model = RobustRegressor(scale=1.5).fit(*rows)
    terms = model.summary()[["coef", "std_err"]].values.tolist()
    found.append([model.cost_, int(np.sum(np.asarray(model.outliers_))), terms])
for file in ("t.zip", "parts"):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["fit", file, "--target", "y", "--scale", "1.5", "--json"], standalone_mode=False)
    model = json.loads(printed.getvalue())
    terms = [[term["coef"], term["std_err"]] for term in model["summary"]]
    found.append([model["cost"], model["outliers"], terms])
print(json.dumps(found))
"""


def test_the_wheel_gives_one_model_for_a_large_table_in_five_forms(wheel, tmp_path):
    install(wheel, site := tmp_path / "site")
    env = os.environ | {"PYTHONPATH": str(site)}
    printed = run(sys.executable, "-c", FIVE_WAYS, site, cwd=tmp_path, env=env)
    costs, outliers, terms = map(np.array, zip(*json.loads(printed), strict=True))
    assert np.ptp(costs) < 1e-6 * costs[0] and np.ptp(outliers) <= 1
    assert (np.ptp(terms, axis=0) < [0.6, 1e-3] * terms[0, :, 1:]).all()  # in standard errors
