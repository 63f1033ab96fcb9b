import pickle
from decimal import Decimal, getcontext

import numpy as np
import pytest

from coreset_nb.losses import (
    LOSS_NAMES,
    M_ESTIMATORS,
    Loss,
    get_loss,
    power_loss,
    weighted_median,
)

getcontext().prec = 120
PRINTED = {
    "huber": lambda x: x * x / 2 if x <= 1 else x - Decimal("0.5"),
    "l1_l2": lambda x: 2 * ((1 + x * x / 2).sqrt() - 1),
    "fair": lambda x: x - (1 + x).ln(),
    "cauchy": lambda x: (1 + x * x).ln() / 2,
    "geman_mcclure": lambda x: x * x / (2 + 2 * x * x),
    "welsch": lambda x: (1 - (-min(x * x, Decimal(1000))).exp()) / 2,
    "tukey": lambda x: (1 - (1 - min(x * x, Decimal(1))) ** 3) / 6,
}
EVERY = [get_loss(name, 1.7) for name in LOSS_NAMES]
EVERY += [power_loss(0.5), power_loss(3), Loss(np.log1p, 1, scale=2.0)]


@pytest.mark.parametrize("name", M_ESTIMATORS)
def test_values_match_the_printed_formulas_in_long_arithmetic(name):
    x = np.r_[np.geomspace(1e-18, 1e4, 200), 1e99, 1e101, 1e200]
    exact = [float(9 * PRINTED[name](Decimal(value) / 3)) for value in x]
    np.testing.assert_allclose(get_loss(name, 3)(x), exact, rtol=1e-12)


@pytest.mark.parametrize("loss", EVERY, ids=lambda loss: loss.name)
def test_shape_and_derivatives(loss):
    whole = np.arange(-4, 5)
    np.testing.assert_array_equal(loss(whole), loss(-whole.astype(float)))
    assert loss(0) == 0 and loss(np.ones((2, 3))).shape == (2, 3)
    assert np.isfinite(loss.weight([0.0])).all()
    x, h = np.linspace(0.013, 6, 97), 1e-5
    value, weight, curvature = loss.terms(x)
    assert (np.diff(np.log(value / x**loss.power)) < 1e-12).all()
    slope = (loss(x + h) - loss(x - h)) / (2 * h)
    bend = ((x + h) * loss.weight(x + h) - (x - h) * loss.weight(x - h)) / (2 * h)
    np.testing.assert_allclose(weight * x, slope, rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(curvature, bend, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(loss(1.7 + 1e-10), loss(1.7 - 1e-10), rtol=1e-8)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(loss))(x), loss(x))


@pytest.mark.parametrize("name", LOSS_NAMES)
def test_no_nan_at_the_far_end(name):
    assert not np.isnan(get_loss(name, 0.01).terms([1e200, -1e308])).any()
    assert name == "squared" or np.isfinite(get_loss(name).terms(1e200)).all()


def test_a_pickle_of_the_first_release_loads():
    saved = pickle.dumps(get_loss("huber", 2.0), protocol=0)
    assert b"_BuiltIn" in saved
    loss = pickle.loads(saved.replace(b"_BuiltIn", b"_Compiled"))
    np.testing.assert_array_equal(loss.weight([1, -5]), [1, 0.4])


def test_weighted_median_counts_rows():
    rng = np.random.default_rng(0)
    for _ in range(200):
        values, counts = rng.normal(size=6), rng.integers(0, 4, 6) + np.eye(6, dtype=int)[0]
        assert weighted_median(values, 0.1 * counts) == np.median(np.repeat(values, counts))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: get_loss("hubert"), "unknown loss 'hubert'"),
        (lambda: get_loss("huber", 0), "scale"),
        (lambda: get_loss("huber", np.nan), "scale"),
        (lambda: power_loss(-1), "z must"),
        (lambda: Loss(np.cos, 1), "start at 0"),
        (lambda: Loss(np.square, 1), "faster than power=1"),
    ],
)
def test_bad_input(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
