"""We keep to the user's limits on threads, leave them as they were, and do not depend on them."""

import os
import subprocess
import sys

import joblib
import pytest

pytestmark = pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")


def run(code, **settings):
    env = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    return subprocess.check_output([sys.executable, "-c", code], env=env | settings, text=True)


SEEDED = """
import numpy as np
from coreset_nb import ProjectiveClustering, regression_coreset
from coreset_nb.data.datasets import contaminated

before = np.random.get_state()
c = regression_coreset(*contaminated(100_000, 3), 50, loss="tukey", random_state=1)
print(c.indices, c.weights.round(5))
X = np.random.default_rng(0).standard_t(3, (70_000, 3)) * [4, 2, 1]
model = ProjectiveClustering(loss="tukey", coreset_size=50, random_state=1).fit(X)
print(model.coreset_.indices, model.coreset_.weights.round(4), model.offsets_.round(6))
assert all(np.array_equal(*pair) for pair in zip(np.random.get_state(), before))
"""


def test_one_seed_gives_one_result_on_any_number_of_threads():
    assert run(SEEDED, NUMBA_NUM_THREADS="1") == run(SEEDED)


TOOLS = """
import threading, time
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from coreset_nb.compiled import map_ahead, map_blocks, serial_blas

def job(_):
    time.sleep(0.01)
    return threading.get_ident()

def used():
    with serial_blas():
        return len(set(map_blocks(job, 20, 1))), len(set(map_ahead(job, range(20))))

def blas():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
"""


@pytest.mark.parametrize(
    "limit", ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS", "LOKY_MAX_CPU_COUNT"]
)
def test_a_limit_in_the_environment_holds(limit):
    # joblib reads the last one in the same place as a container's quota.
    run(TOOLS + "assert used() == (1, 1)", **{limit: "1"})


def test_threadpool_limits_hold_in_every_thread_and_only_inside_their_block():
    code = """
with threadpool_limits(1):
    assert used() == ThreadPoolExecutor().submit(used).result() == (1, 1)
    assert blas() == {1}
assert min(used()) > 1
"""
    run(TOOLS + code)


def test_overlapping_callers_leave_the_limit_as_it_was_and_free_to_change():
    code = """
before, first, second = blas(), ThreadPoolExecutor(1), ThreadPoolExecutor(1)
for leaving in ((0, 1), (1, 0)):
    callers = [(first, serial_blas()), (second, serial_blas())]
    for thread, block in callers:
        thread.submit(block.__enter__).result()
    assert blas() == {1} and min(second.submit(used).result()) > 1
    for thread, block in (callers[i] for i in leaving):
        thread.submit(block.__exit__, None, None, None).result()
    assert blas() == before != {1}
    with threadpool_limits(1):  # both threads are still alive
        assert blas() == {1}
    assert blas() == before
"""
    run(TOOLS + code)


LATE = """
import threading
import numpy as np
import coreset_nb as cn

def work():
    threading.main_thread().join()
    from coreset_nb.compiled import map_ahead
    X = np.random.default_rng(0).normal(size=(70_000, 3))
    coef = cn.RobustRegressor().fit(X[:, :2], X @ [2, 3, 0.1]).coef_
    print(*coef.round(1), sum(map_ahead(abs, range(-100, 0))))

threading.Thread(target=work).start()
"""


def test_a_fit_in_a_thread_that_outlives_the_main_thread():
    assert run(LATE).split() == ["2.0", "3.0", "5050"]
