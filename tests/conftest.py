import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

# The modules there hold what the tests of several folders share.
sys.path.insert(0, str(Path(__file__).parent / "support"))

THOROUGH = 100  # times as many generated inputs


def pytest_addoption(parser):
    parser.addoption(
        "--thorough", action="store_true", help=f"generate {THOROUGH} times as many inputs"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "seeds(count): run the test with so many values of `seed`")
    examples = 60 * length_factor(config)
    settings.register_profile(
        "seeded", derandomize=True, deadline=None, max_examples=examples, database=None
    )
    settings.load_profile("seeded")


def pytest_generate_tests(metafunc):
    if marker := metafunc.definition.get_closest_marker("seeds"):
        metafunc.parametrize("seed", range(marker.args[0] * length_factor(metafunc.config)))


def length_factor(config):
    return THOROUGH if config.getoption("thorough") else 1


@pytest.fixture
def natural_residual():
    """The judge of the tests, which shares no code with the solver."""

    def measure(fun, lb, ub, x):
        assert (lb <= x).all() and (x <= ub).all()
        return np.abs(np.clip(np.asarray(fun(x)), x - ub, x - lb)).max()

    return measure
