"""Calls that SciPy takes, however odd, give SciPy's answer."""

from collections import namedtuple

import numpy as np
import pytest
import scipy.optimize

from cpsolve import fsolve, root

Chain = namedtuple("Chain", "coupling load")
CHAIN, START = Chain(0.7, 3.0), [1.0, 2.0, 0.5, 1.5]


def chain(x, coupling, load):
    return x**3 + 2 * x + coupling * np.r_[0, x[:-1]] - 0.2 * np.r_[x[1:], 0] - load


ROOT = scipy.optimize.fsolve(chain, START, tuple(CHAIN), xtol=1e-12)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"full_output": True},
        {"xtol": 0},
        {"maxfev": np.int64(500)},
        {"maxfev": -1},
        {"maxfev": np.array(500)},
        {"epsfcn": 0},
        {"epsfcn": -1.0},
        {"diag": [1, 2, 3, 4]},
        *(
            {"band": band}
            for band in [(-10, -10), (-1, 1), (1, -1), (9, 9), [1, 1, 0], np.array([1, 1])]
        ),
    ],
    ids=repr,
)
def test_fsolve_takes_a_named_tuple_with_any_of_scipys_settings(keywords):
    found = fsolve(chain, START, CHAIN, **keywords)
    assert (found[0] if "full_output" in keywords else found) == pytest.approx(ROOT)


@pytest.mark.parametrize(
    ("band", "kept"), [((-1, 0), np.tril), ((0, -3), np.triu), ((-1, -1), np.array)]
)
def test_a_negative_width_takes_in_its_whole_side(band, kept):
    matrix = kept(np.arange(16.0).reshape(4, 4) + 30 * np.eye(4))
    result = root(lambda x: matrix @ x - 1, START, options={"band": band})
    upper = np.zeros((4, 4))
    upper[np.triu_indices(4)] = result.r
    assert result.fjac.T @ upper == pytest.approx(matrix, abs=1e-4)


@pytest.mark.parametrize("tol", [0, 0.0, np.float32(0), np.array(0.0), np.array(1e-14), 1e-300])
def test_a_tol_of_zero_or_nearly_asks_for_all_digits(tol):
    result = root(chain, START, CHAIN, tol=tol)
    assert result.success and np.abs(result.fun).max() < 1e-14


def test_a_tol_of_zero_makes_no_root_of_a_near_miss():
    assert not root(lambda x: x**2 + 1e-10, 1.0, tol=0, options={"maxfev": 200}).success


@pytest.mark.parametrize("keywords", [{"xtol": -1}, {"factor": 0}])
def test_improper_settings_are_an_ier_of_zero_in_the_full_output(keywords):
    x, info, ier, message = fsolve(chain, START, CHAIN, full_output=True, **keywords)
    theirs = scipy.optimize.fsolve(chain, START, CHAIN, full_output=True, **keywords)
    assert (list(x), info.keys(), ier, message) == (START, theirs[1].keys(), *theirs[2:])


@pytest.mark.parametrize("jac", [1, np.True_, np.int64(1), 1.0])
def test_any_true_number_says_that_the_function_brings_its_jacobian(jac):
    assert root(lambda x: (x**2 - 4, np.diag(2 * x)), [1, 3], jac=jac).x == pytest.approx([2, 2])


def test_scipys_methods_are_not_held_to_a_jacobian_that_they_ignore():
    with pytest.warns(RuntimeWarning, match="does not use"):
        result = root(lambda x: chain(x, *CHAIN), START, method="Krylov", jac=True)
    assert result.success and result.x == pytest.approx(ROOT, abs=1e-4)


def test_scipys_root_under_a_mask_is_withdrawn():
    assert not root(lambda x: np.ma.array(x - 3, mask=x > 2), [1.0], method="hybr").success
