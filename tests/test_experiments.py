"""The paper's experiments: the protocol, the numbers in the table, and resuming."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import least_squares

from coreset_nb.cli import main
from coreset_nb.clustering.reduce import clustering_coreset
from coreset_nb.data.datasets import contaminated, paper_synthetic
from coreset_nb.lab import experiments
from coreset_nb.lab.experiments import (
    EXPERIMENTS,
    FULL,
    Experiment,
    Protocol,
    read_results,
    run,
    run_trial,
    sampler,
    summarise,
)

TINY, HUBER = Protocol("tiny", n_sizes=2, trials=3, starts=8), EXPERIMENTS[:1]
ERRORS = ["figure", "method", "size", "trials", "error", "error_std", "error_median"]


def cloud(n=1200):
    return np.random.default_rng(0).standard_t(5, (n, 4)) * [4, 3, 2, 1]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run(tmp_path_factory.mktemp("run"), TINY, HUBER).parent


def test_the_full_protocol_is_the_papers():
    assert [(e.data, e.loss, e.flat_dim, e.n_flats) for e in EXPERIMENTS] == [
        ("synthetic", "huber", 1, 1),
        ("synthetic", "cauchy", 1, 1),
        ("bike", "squared", 2, 2),
        ("bike", "cauchy", 2, 2),
        ("protein", "tukey", 2, 2),
        ("protein", "welsch", 2, 2),
        ("protein", "l1_l2", 2, 2),
        ("protein", "huber", 3, 2),
    ]
    assert (FULL.trials, FULL.starts) == (22, 1000)
    for e in EXPERIMENTS:
        sizes = FULL.sizes(e)
        ends = (1000, 10_000) if e.data == "synthetic" else (100, 1000)
        assert len(set(sizes)) == 10 and (sizes[0], sizes[-1]) == ends


def test_the_committed_table_has_every_experiment_method_and_size():
    about, table = read_results(Path(__file__).parents[1] / "nbs" / "11_lab" / "results.csv")
    samples = table[table["method"] != "all"]
    methods = ("uniform", "peel", "auto")
    expected = [(e.figure, m, s) for e in EXPERIMENTS for m in methods for s in FULL.sizes(e)]
    assert list(samples[["figure", "method", "size"]].itertuples(index=False)) == expected
    assert about["name"] == "full"
    assert (samples["trials"] == about["trials"]).all()
    assert (samples["error"] >= 0).all() and (samples["seconds"] > samples["build_seconds"]).all()


def test_peeling_once_gives_the_public_coreset_at_every_size():
    points = cloud()
    sample = sampler(Experiment("x", "cloud", "cauchy", 1, 2), points, "peel", 5)
    for size in (100, 300):
        public = clustering_coreset(
            points,
            size,
            flat_dim=1,
            n_flats=2,
            loss="cauchy",
            scale=1,
            method="peel",
            random_state=5,
        )
        rows, weights = sample(size)
        assert np.array_equal(rows, public.indices) and np.allclose(weights, public.weights)


def test_a_regression_trial_against_scipy():
    X, y = contaminated(12_000, 1)
    points, A = np.column_stack([X, y]), np.column_stack([X, np.ones(len(y))])

    def paid(rows):
        options = {"loss": "huber", "xtol": 1e-14, "ftol": 1e-14}
        theta = least_squares(lambda t: A[rows] @ t - y[rows], [0, 0], **options).x
        r = np.abs(A @ theta - y)
        return np.where(r < 1, r**2 / 2, r - 0.5).sum()

    first = run_trial(HUBER[0], points, TINY, 0)[0]
    assert (first["method"], first["size"]) == ("uniform", 1000)
    rows = sampler(HUBER[0], points, "uniform", 0)(1000)[0]
    assert first["cost"] == pytest.approx(paid(rows), rel=1e-7)
    assert first["least"] == pytest.approx(paid(slice(None)), rel=1e-9)
    assert first["cost"] > first["least"] * (1 + 1e-6)


def test_the_least_cost_for_two_centres_is_that_of_two_distant_blobs():
    points = cloud()
    points[::2] += 1000
    optimum = sum(((half - half.mean(axis=0)) ** 2).sum() for half in (points[::2], points[1::2]))
    records = run_trial(Experiment("x", "blobs", "squared", 0, 2), points, TINY, 1)
    assert records[0]["least"] == pytest.approx(optimum, rel=1e-9)
    assert min(r["cost"] for r in records) > optimum * (1 - 1e-12)


def test_errors_are_measured_against_the_least_cost_of_any_trial():
    shared = {"figure": "x", "method": "peel", "size": 10, "build": 1.0}
    trials = [(11.0, 11.0, 2.0), (12.0, 10.0, 3.0), (16.0, 12.0, 7.0)]
    records = [shared | {"cost": c, "least": least, "seconds": s} for c, least, s in trials]
    line = summarise(records).iloc[0]
    found = line[["trials", "error", "error_median", "error_std", "seconds"]].tolist()
    assert found == pytest.approx([3, 0.3, 0.2, 0.07**0.5, 4])


def test_an_interrupted_run_resumes_to_the_same_errors(finished, tmp_path, monkeypatch, capsys):
    started, stop = [], [2]

    def trial(e, points, protocol, number):
        if protocol == TINY:
            started.append(number)
            if number in stop:
                raise KeyboardInterrupt
        return run_trial(e, points, protocol, number)

    monkeypatch.setattr(experiments, "run_trial", trial)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, TINY, HUBER)
    assert not (tmp_path / "results.csv").exists()
    stop.clear()
    resumed = read_results(run(tmp_path, TINY, HUBER))[1]
    assert started == [0, 1, 2, 2] and "2 of 3 trials are done" in capsys.readouterr().out
    assert resumed[ERRORS].equals(read_results(finished / "results.csv")[1][ERRORS])


def test_a_full_disk_leaves_no_half_trial(finished, tmp_path, monkeypatch):
    folder = shutil.copytree(finished, tmp_path / "run")
    (folder / "trials" / "2a-01.json").unlink()
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space"):
        run(folder, TINY, HUBER)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_unlike_or_damaged_trials_are_refused(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "run")
    with pytest.raises(ValueError, match="another protocol"):
        run(folder, replace(TINY, starts=9), HUBER)
    (folder / "trials" / "2a-00.json").write_text("[{")
    with pytest.raises(ValueError, match="2a-00.json is damaged"):
        run(folder, TINY, HUBER)
    about = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(about | {"version": "0.0"}))
    with pytest.raises(ValueError, match="another protocol, version"):
        run(folder, TINY, HUBER)


def test_missing_data_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setenv("CORESET_NB_DATA", str(tmp_path))
    result = CliRunner().invoke(main, ["reproduce", "-o", str(tmp_path / "out")])
    assert result.exit_code == 1
    assert "hour.csv" in result.stderr and f"put it in {tmp_path}" in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_command_runs_all_eight_and_keeps_quick_apart(tmp_path, monkeypatch):
    stand_ins = {"synthetic": paper_synthetic(), "bike": cloud(150), "protein": cloud(130)}
    monkeypatch.setattr(experiments, "load", stand_ins.get)
    monkeypatch.setattr(experiments, "QUICK", Protocol("quick", n_sizes=2, trials=1, starts=4))
    result = CliRunner().invoke(main, ["reproduce", "--quick", "-o", str(tmp_path)])
    assert result.exit_code == 0, result.output
    assert all(result.stdout.count(e.title) == 2 for e in EXPERIMENTS)
    assert [path.name for path in tmp_path.iterdir()] == ["quick"]
    about, table = read_results(tmp_path / "quick" / "results.csv")
    assert about["name"] == "quick" and len(table) == 8 * (3 * 2 + 1)
    assert (tmp_path / "quick" / "results.png").read_bytes().startswith(b"\x89PNG")
