import numpy as np
import pytest


@pytest.fixture
def quiet_floats():
    """Every door silences NumPy's warnings, and the parts behind it count on that."""
    with np.errstate(all="ignore"):
        yield
