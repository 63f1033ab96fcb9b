"""Small tables compile nothing. Kernels are cached, and no fault in the cache stops a run."""

import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import coreset_nb
from coreset_nb import RobustRegressor
from coreset_nb.data.datasets import contaminated

SCRIPT = """
import numpy as np
from coreset_nb.kernels import flats
table = np.array([[3e200, 4e200]])
flats._equilibrate(table)
assert 0.1 < table.sum() < 10
print(flats.__file__, sum(flats._equilibrate.stats.cache_hits.values()), sep="\\n")
"""


def install_read_only(folder):
    """Copy the package. A file named __pycache__ stops even root."""
    source, package = Path(coreset_nb.__file__).parent, folder / "coreset_nb"
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()


def cache_hits(folder, home):
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    env |= {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache"), "PYTHONPATH": str(folder)}
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=folder, env=env, capture_output=True, text=True
    )
    assert run.returncode == 0 and not run.stderr, run.stderr
    module, hits = run.stdout.splitlines()
    assert Path(module).is_relative_to(folder)
    return int(hits)


def test_read_only_install_uses_the_users_cache_on_the_second_run(tmp_path):
    install_read_only(tmp_path)
    assert [cache_hits(tmp_path, tmp_path / "home") for _ in range(2)] == [0, 1]


def test_kernel_runs_with_nowhere_to_cache(tmp_path):
    install_read_only(tmp_path)
    (tmp_path / "home").touch()
    assert cache_hits(tmp_path, tmp_path / "home") == 0


def start(code, folder, streams=subprocess.PIPE, **settings):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    env.pop("JPY_SESSION_NAME", None)
    options = {"cwd": folder, "env": env | settings, "text": True, "stderr": streams}
    return subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, **options)


def output(process):
    printed, errors = process.communicate()
    assert process.returncode == 0 and not errors, errors
    return printed.split()


CALL = "from outer import f; print(f(1), sum(f.stats.cache_hits.values()))"


@pytest.fixture
def two_files(tmp_path):
    header = "from coreset_nb.kernels.compiler import kernel\n"
    (tmp_path / "inner.py").write_text(f"{header}STEP = 10\n@kernel\ndef g(x): return x + STEP")
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import g\n@kernel\ndef f(x): return g(x)"
    )
    return tmp_path


def test_a_change_in_a_called_kernel_or_its_constant_is_noticed(two_files):
    assert [output(start(CALL, two_files)) for _ in range(2)] == [["11", "0"], ["11", "1"]]
    inner = two_files / "inner.py"
    for old, new, result in (("10", "20", "21"), ("+", "-", "-19")):
        inner.write_text(inner.read_text().replace(old, new))
        assert output(start(CALL, two_files)) == [result, "0"]


def test_first_calls_at_once_and_damaged_files(two_files):
    calls = [start(CALL.replace("f(1)", f"f({x})"), two_files) for x in (1, 1.5, 1)]
    assert [output(call)[0] for call in calls] == ["11", "11.5", "11"]
    assert output(start(CALL.replace("f(1)", "f(1), f(1.5)"), two_files)) == ["11", "11.5", "2"]
    for damage in (lambda data: b"", lambda data: data[:2000] + bytes(200) + data[2200:]):
        for file in two_files.rglob("*.nbc"):
            file.write_bytes(damage(file.read_bytes()))
        assert output(start(CALL, two_files)) == ["11", "0"]
    assert output(start(CALL, two_files)) == ["11", "1"]


def test_a_full_disk_costs_only_a_compilation(two_files):
    no_room = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert output(start(no_room + CALL, two_files)) == ["11", "0"]
    assert not [file for file in (two_files / "cache").rglob("*") if file.is_file()]


def test_the_users_own_numba_code_is_left_alone():
    exec("def f(x): return x + 1", scope := {})  # it has no module
    assert numba.njit(scope["f"])(1) == 2


FITS = """
import numpy as np, pandas as pd
from coreset_nb import ProjectiveClustering, RobustRegressor, regression_coreset
from coreset_nb.cli import main
from coreset_nb.data.datasets import contaminated
X, y = contaminated({n}, 10)
for loss in ("huber", "tukey"):
    print(RobustRegressor(loss, random_state=0).fit(X, y).coef_[0].round(5))
    ProjectiveClustering(2, 1, loss).fit(X[:2000, :3], None, abs(y[:2000])).predict(X[:, :3])
regression_coreset(X, y, 200)
table = pd.DataFrame(X).add_prefix("x").assign(y=y, note="a, b")
table[:2000].to_csv("in.csv", index=False)
main("fit in.csv --target y --ignore note --json".split(), standalone_mode=False)
"""


def test_small_tables_compile_nothing(tmp_path):
    output(start(FITS.format(n=2000), tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))


def test_everything_runs_with_the_compiler_switched_off(tmp_path):
    code = (
        FITS.format(n=40_000) + "import coreset_nb; print(len(coreset_nb.linf_coreset(X[:99, :2])))"
    )
    printed = output(start(code, tmp_path, NUMBA_DISABLE_JIT="1"))
    X, y = contaminated(40_000, 10)
    assert float(printed[0]) == pytest.approx(RobustRegressor().fit(X, y).coef_[0], abs=2e-5)


def test_a_long_compilation_is_announced_once_and_only_on_a_terminal(tmp_path):
    code = (
        "import gc, numpy, coreset_nb as c, coreset_nb.kernels.compiler as k\n"
        "k._NOTICE.patience = 0.01\n"
        "for name in ('huber', 'tukey'): c.get_loss(name)(numpy.ones(10**6))\n"
        "assert gc.isenabled()"
    )
    output(start(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "other")))
    screen, terminal = pty.openpty()
    for _ in range(2):  # the second run finds the cache
        output(start(code, tmp_path, terminal))
    assert os.read(screen, 1000).count(b"compiling") == 1
