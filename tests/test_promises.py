"""Programs written against a release keep working, and what it saved still opens."""

import json
import lzma
import pickle
import pkgutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted
from public_face import public_face

from coreset_nb import Coreset, RobustRegressor, get_loss, merge_coresets
from coreset_nb.regression import reduce as old

FIXTURES = Path(__file__).parent / "fixtures"


def faults(old, new):
    """The ways in which a call that suits the `old` parameters could fail with the `new`."""
    placed = [[name.rstrip("=") for name in each if name[0] != "*"] for each in (old, new)]
    bare = [{name.strip("*="): name.endswith("=") for name in each} for each in (old, new)]
    if placed[1][: len(placed[0])] != placed[0]:
        yield "the order changed"
    for name, optional in bare[0].items():
        if name not in bare[1] or optional > bare[1][name]:
            yield f"{name} is gone or required"
    for name, optional in bare[1].items():
        if name not in bare[0] and not optional:
            yield f"{name} is new and required"


def test_every_released_name_parameter_and_flag_remains():
    now, lines = public_face(), (FIXTURES / "released.txt").read_text().splitlines()
    released = {path: names for path, *names in map(str.split, lines)}
    assert len(released) > 800 and released.keys() - now.keys() == set()
    assert not [(path, f) for path, old in released.items() for f in faults(old, now[path])]


@pytest.mark.parametrize("new", ["b= a *c=", "a b *c=", "a b=", "a b= d *c=", "a *b= *c="])
def test_a_break_would_be_noticed(new):
    assert list(faults(["a", "b=", "*c="], new.split()))
    assert not list(faults(["a", "b=", "*c="], ["a", "b=", "c=", "d="]))


@pytest.mark.parametrize("name", ["regression", "clustering", "linf", "stream"])
def test_a_coreset_that_the_first_release_saved_opens_whole(name):
    path, i = FIXTURES / "saved_v1" / f"{name}.npz", np.arange(300)
    table, coreset = np.column_stack([np.sin(i).round(6), i % 17]), Coreset.load(path)
    header, arrays = json.loads(zipfile.ZipFile(path).read("header.json")), np.load(path)
    for field in header["arrays"]:
        np.testing.assert_array_equal(getattr(coreset, field), arrays[field])
    for field in ("n_rows", "method", "guarantee", "settings", "target"):
        assert getattr(coreset, field) == header[field]
    np.testing.assert_allclose(coreset.X, table[coreset.indices], atol=2e-6)
    assert coreset.columns == ("a", "größe") and len(coreset.to_frame()) == len(coreset)
    assert merge_coresets([coreset, coreset], 40, random_state=0).n_rows == 600
    if coreset.y is not None:
        model = RobustRegressor().fit(coreset.X, coreset.y, coreset.weights)
        np.testing.assert_allclose(model.coef_, [2, -1], atol=0.1)


def test_released_kernels_can_still_be_called_from_compiled_code():
    kernels = "compiled.prefetch geometry.flats.eliminate geometry.ellipsoid.john_weights "
    kernels += "linf.bands.path_distances linf.bands.greedy_simplex linf.one_flat.john_support"
    assert all(is_jitted(pkgutil.resolve_name(f"coreset_nb.{name}")) for name in kernels.split())


def test_a_stream_that_the_second_release_pickled_goes_on():
    # One had been fed the first 9,000 of these rows, and so had reduced a block.
    i = np.arange(12_000)
    X, y = np.column_stack([np.sin(i).round(6), i % 17]), 1.0 * (i % 5)
    with lzma.open(FIXTURES / "streams_v2.pickle.xz") as file:
        fed, empty = pickle.load(file)
    found = fed.partial_fit(X[9000:], y[9000:]).coreset()
    np.testing.assert_array_equal(found.indices, empty.partial_fit(X, y).coreset().indices)
    np.testing.assert_array_equal(found.y, y[found.indices])
    assert found.n_rows == 12_000 and found.settings["depth"] == 2


def test_a_reduction_unpacks_and_wraps_as_it_did():
    X, y = np.random.default_rng(0).normal(size=(500, 2)), np.arange(500.0)
    design, present = old.checked_design(X, y, None, True)
    rng, loss = np.random.default_rng(0), get_loss("huber")
    rows, *_, pilot = chosen = old.reduce(design, lambda _: 50, loss, False, "uniform", rng)
    found = old.as_coreset(design, present, 500, chosen, "mine", "my way", None, None)
    assert len(chosen) == 5 and pilot is None and np.array_equal(found.X, X[rows])
    assert (found.method, found.settings["loss"], found.settings["scale"]) == (
        "my way",
        "mine",
        None,
    )


def test_a_subclass_scores_by_its_own_predictions_and_a_refused_fit_changes_nothing():
    class Doubled(RobustRegressor):
        def predict(self, X):
            return 2 * super().predict(X)

    X = np.random.default_rng(0).normal(size=(50, 2))
    model = Doubled().fit(X, X[:, 0])
    with pytest.raises(ValueError, match="NaN"):
        model.fit(np.full((50, 3), np.nan), X[:, 0])
    assert model.score(X, 2 * X[:, 0]) == pytest.approx(1)
