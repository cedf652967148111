import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def natural_residual():
    """The judge of the tests, which shares no code with the solver."""

    def measure(fun, lb, ub, x):
        assert (lb <= x).all() and (x <= ub).all()
        return np.abs(np.clip(np.asarray(fun(x)), x - ub, x - lb)).max()

    return measure
