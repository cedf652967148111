"""What an author of plugins needs of options, and of a direction's own globalizer."""

import numpy as np
import pytest
from attrs import frozen

from cpsolve import NCP, Equation, Method, solve
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve.directions import Newton
from cpsolve.globalizers import Armijo, FullStep

CUBIC = Equation(lambda x: x**3 - 2 * x + 2)


@frozen
class Tunable:
    tol: float = 1.0
    contraction: float = 1.0

    def start(self, system):
        return Newton().start(system)


def test_a_direction_gets_the_globalizer_that_it_names():
    assert solve(CUBIC, [2], "homotopy").success
    assert solve(CUBIC, [2], Method(), options={"direction": "homotopy"}).success
    assert Method("homotopy").globalizer == FullStep()
    assert Method("homotopy", "armijo").globalizer == Method("newton").globalizer == Armijo()


def test_an_option_goes_to_the_part_that_it_is_addressed_to():
    options = {"contraction": 0.3, "direction.contraction": 0.7, "direction.tol": 5.0}
    method, settings = split_options(Method(Tunable()), options)
    assert method.direction == Tunable(5.0, 0.7) and method.globalizer.contraction == 0.3
    assert settings.tol is None


def test_an_option_goes_to_the_stage_that_it_is_addressed_to():
    plan, _ = split_options(as_method("auto"), {"proximal.patience": 7})
    changed = [stage.method.name for stage in plan.stages if stage.method.patience == 7]
    assert changed == ["proximal"]


def test_a_field_that_the_driver_s_option_hides_is_reported():
    with pytest.warns(UserWarning, match=r"write 'direction\.tol'"):
        split_options(Method(Tunable()), {"tol": 1e-3})


def test_an_option_that_a_late_stage_cannot_take_is_refused_before_the_first_step():
    steps = []
    with pytest.raises(ValueError, match="without bounds"):
        solve(NCP(lambda x: x**2 - 4), np.ones(2), callback=steps.append, options={"reverse": True})
    assert not steps
