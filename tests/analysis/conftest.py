import numpy as np
import pytest


@pytest.fixture
def quiet_arithmetic():
    """The public functions silence NumPy, so their parts may divide by zero."""
    with np.errstate(all="ignore"):
        yield
