"""Central differences whose steps are fitted to the function."""

import numpy as np
import pytest
from pytest import approx

from cpsolve._derivatives.fitted import Central
from cpsolve._numerics.sets.box import Box


@pytest.mark.parametrize(
    ("fun", "x", "size", "slope"),
    [
        (np.exp, 1.0, 1.0, np.e),
        (np.sin, 1e6, 1e6, np.cos(1e6)),  # the size overstates the scale
        (lambda x: np.exp(x) - 1, 1e-11, 1e-11, 1),  # here it understates it
        (np.log, 1e-7, 1.0, 1e7),  # wide steps leave the domain
        (lambda x: x**3, 0.0, 1.0, 0),
    ],
)
def test_a_fitted_step_gives_the_slope(fun, x, size, slope):
    x, box = np.array([x]), Box(np.array([-np.inf]), np.array([np.inf]))
    with np.errstate(all="ignore"):
        central = Central(fun, box, None, x, fun(x))
        found = central.jacobian(central.fitted_lengths(np.array([size])))
    assert found[0, 0] == approx(slope, rel=1e-5, abs=1e-9)
