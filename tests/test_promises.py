"""Programs written against a release keep working, and what it saved still opens."""

import json
import pkgutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted
from public_face import public_face

from coreset_nb import Coreset, RobustRegressor, merge_coresets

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
