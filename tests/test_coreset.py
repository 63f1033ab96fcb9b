"""The Coreset value, its file format, and atomic writes."""

import errno
import json
import os
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from coreset_nb.coreset import Coreset
from coreset_nb.storage import VERSION, atomic_write

FIXTURE = Path(__file__).parent / "fixtures" / "coreset_v1.npz"
EXAMPLE = Coreset.from_rows(
    np.arange(20.0).reshape(10, 2),
    np.arange(10.0) ** 2,
    np.array([1, 4, 9]),
    np.array([2.5, 6.5, 1.0]),
    method="auto",
    guarantee="An example.",
    settings={"problem": "regression", "loss": "huber", "scale": 1.5, "fit_intercept": True},
    columns=("größe", "weight"),
    target="price",
)


def assert_same(a, b):
    for name, value in vars(a).items():
        np.testing.assert_equal(getattr(b, name), value, err_msg=name)
    assert a.X.dtype == b.X.dtype and type(a.columns) is type(b.columns)


def test_the_version_2_files_still_load():
    folder = Path(__file__).parent / "fixtures"
    levels, rows = (Coreset.load(folder / f"coreset_v2_{k}.npz").X for k in ("levels", "sparse"))
    assert levels.to_dict("list") == {"x": [0.5, 1, 2], "cut": ["good", "fair", "good"]}
    assert list(levels.cut.cat.categories) == ["good", "fair"]
    assert rows.toarray().tolist() == [[0, 2], [0, 0], [1, 0]]


def test_the_version_1_file_still_loads():
    assert_same(EXAMPLE, Coreset.load(FIXTURE))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"y": None, "columns": None, "target": None, "X": EXAMPLE.X.astype(np.float32)},
        {"settings": {"n_flats": np.int64(2), "scale": np.float32(0.5), "factor": np.inf}},
    ],
)
def test_round_trip(tmp_path, changes):
    coreset = replace(EXAMPLE, **changes)
    coreset.save(str(tmp_path / "no_extension"))
    assert_same(coreset, Coreset.load(tmp_path / "no_extension"))


def test_numpy_alone_reads_the_file(tmp_path):
    EXAMPLE.save(tmp_path / "c.npz")
    with np.load(tmp_path / "c.npz", allow_pickle=False) as file:
        assert file["X"].tolist() == [[2, 3], [8, 9], [18, 19]]
        assert json.loads(file["header.json"])["columns"] == ["größe", "weight"]


def test_damage_is_never_silent(tmp_path):
    data, path = FIXTURE.read_bytes(), tmp_path / "c.npz"
    for length in range(0, len(data), 37):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match="truncated"):
            Coreset.load(path)
    for i in range(len(data)):
        path.write_bytes(data[:i] + bytes([data[i] ^ 1]) + data[i + 1 :])
        try:
            loaded = Coreset.load(path)
        except ValueError as error:
            assert "damaged" in str(error)
        else:
            assert_same(EXAMPLE, loaded)


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "c.npz", "w") as file:
        file.writestr("header.json", json.dumps({"format": "coreset_nb", "version": VERSION + 1}))
    with pytest.raises(ValueError, match=f"version {VERSION + 1}.*upgrade"):
        Coreset.load(tmp_path / "c.npz")


def test_pickled_arrays_are_refused(tmp_path):
    with zipfile.ZipFile(FIXTURE) as old, zipfile.ZipFile(tmp_path / "c.npz", "w") as new:
        for name in old.namelist():
            with new.open(name, "w") as entry:
                np.save(entry, EXAMPLE.X.astype(object)) if name == "X.npy" else entry.write(
                    old.read(name)
                )
    with pytest.raises(ValueError, match="allow_pickle=False"):
        Coreset.load(tmp_path / "c.npz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"weights": np.ones(2)}, "shape"),
        ({"weights": np.zeros(3)}, "positive"),
        ({"y": np.full(3, np.nan)}, "finite"),
        ({"indices": np.array([1, 1, 2])}, "distinct"),
        ({"n_rows": 9}, "outside"),
        ({"columns": ("a",)}, "names"),
    ],
)
def test_inconsistent_contents_are_refused(tmp_path, changes, message):
    replace(EXAMPLE, **changes).save(tmp_path / "c.npz")
    with pytest.raises(ValueError, match=message):
        Coreset.load(tmp_path / "c.npz")


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "c.npz").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        EXAMPLE.save(path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (path := tmp_path / "private").touch(0o600)
    (link := tmp_path / "link").symlink_to(path)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and path.read_text() == "new" and path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(ValueError, match="not an ordinary file"):
        EXAMPLE.save(tmp_path)


def test_frame_and_summary():
    assert EXAMPLE.to_frame().to_dict("list") == {
        "größe": [2, 8, 18],
        "weight": [3, 9, 19],
        "price": [1, 16, 81],
        "row": [1, 4, 9],
        "weight_2": [2.5, 6.5, 1],
    }
    assert replace(EXAMPLE, columns=("a", "a")).to_frame().shape == (3, 5)
    html = replace(EXAMPLE, target="<b>")._repr_html_()
    assert all(part in html for part in ["3 of 10", "huber", "An example.", "&lt;b&gt;"])
