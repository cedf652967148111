"""The outcome does not depend on how an equation is written, or on the door that it takes."""

import pytest
from claims import DOORS, WITH_ROOT, WITHOUT_ROOT, WRITINGS
from planted_problems import generator

from cpsolve import Equation, verify

pytestmark = [pytest.mark.usefixtures("quiet_floats"), pytest.mark.seeds(1)]


def drawn(families, name, writing, seed):
    rng = generator(name, writing.__name__, seed)
    return writing(families[name](rng), rng), DOORS[rng.integers(len(DOORS))]


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("name", WITH_ROOT)
def test_a_root_is_found_accurately(name, writing, seed):
    claim, door = drawn(WITH_ROOT, name, writing, seed)
    success, x = door(claim.fun, claim.start)
    assert success and claim.is_root(x)


@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("name", WITH_ROOT)
def test_the_floats_nearest_to_a_root_pass_with_a_small_error(name, writing, seed):
    claim, _ = drawn(WITH_ROOT, name, writing, seed)
    verdict = verify(Equation(claim.fun), claim.root, x0=claim.start)
    assert verdict.success and verdict.error < 1e-3


@pytest.mark.parametrize("writing", WRITINGS[:-1])  # failing among many variables takes seconds
@pytest.mark.parametrize("name", WITHOUT_ROOT)
def test_what_has_no_root_is_not_solved(name, writing, seed, request):
    if name == "a staircase":
        reason = "stairs that are as fine as single precision pass for rounding"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))
    claim, door = drawn(WITHOUT_ROOT, name, writing, seed)
    assert not door(claim.fun, claim.start)[0]
