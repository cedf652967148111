import numpy as np
import pytest

from cpsolve import available, testing
from cpsolve.directions import Newton
from cpsolve.formulations import FischerBurmeister
from cpsolve.strategy import Line, Linearization, Path, Point, Stall, Status, Step, backtrack

KINDS = ("direction", "globalizer", "selector", "formulation")


@pytest.mark.parametrize(("kind", "name"), [(k, name) for k in KINDS for name in available(k)])
def test_every_registered_part_keeps_its_contract(kind, name):
    assert getattr(testing, f"check_{kind}")(name) is None


class Part:
    """A strategy whose callable is `act(self, given, system)`."""

    needs = Newton.needs

    def __init__(self, act):
        self.act, self.calls = act, 0

    def start(self, system):
        def call(given):
            self.calls += 1
            return self.act(self, given, system)

        return call


def newton(linear):
    return Newton().start(linear.system)(linear).step


class Unprojected(Line):
    def locate(self, t):
        return self.origin.z + t * self.step


class Detached(Path):
    def locate(self, t):
        return self.linearization.system.box.clip(self.origin.z + 1)


def stall(*_):
    raise Stall(Status.NO_PROGRESS)


def scribble(_, linear, __):
    linear.value *= -1
    return Line(linear, newton(linear))


def search(path, share=1e-3, first=None):
    return backtrack(path, path.merit(path.origin), share, first=first) or stall()


def blind(_, path, __):
    return Step(path.at(1.0), 1.0) if path.length else stall()


def careful_but_undamped(_, path, __):
    t = 1.0 if path.at(1.0).norm < np.inf else 0.25
    return Step(path.at(t), t) if path.length else stall()


def outside(_, path, system):
    return Step(system.evaluate(np.array([1e7])), 1.0) if path.length else stall()


def endless(_, point, system):
    while True:
        yield Linearization(system, point)


def beyond_the_hull(_, point, system):
    one, other = (Linearization(system, point, ties).matrix for ties in (1.0, 0.0))
    return [Linearization(system, point, matrix=2 * one - other)]


@pytest.mark.parametrize(
    ("kind", "clause", "act"),
    [
        ("direction", "offers a path", stall),
        ("direction", "offers a path", lambda _, lin, s: newton(lin)),
        ("direction", "stays feasible", lambda _, lin, s: Unprojected(lin, newton(lin))),
        ("direction", "starts at the point", lambda _, lin, s: Detached(lin)),
        ("direction", "promises a decrease", lambda _, lin, s: Line(lin, newton(lin), -1.0)),
        ("direction", "delivers the decrease", lambda _, lin, s: Line(lin, -newton(lin))),
        ("direction", "delivers the decrease", lambda _, lin, s: Line(lin, newton(lin) / 1e3)),
        ("direction", "leaves its input alone", scribble),
        (
            "direction",
            "keeps no state",
            lambda p, lin, s: Line(lin, newton(lin) * (1 - 0.1 / p.calls)),
        ),
        ("globalizer", "stalls at a dead end", lambda _, path, s: Step(path.origin, 0.0)),
        ("globalizer", "returns a step", lambda _, path, s: search(path).point),
        ("globalizer", "avoids undefined points", blind),
        ("globalizer", "stays feasible", outside),
        (
            "globalizer",
            "accepts good steps",
            lambda _, path, s: search(path, first=path.length / 99),
        ),
        ("globalizer", "delivers a decrease", careful_but_undamped),
        (
            "globalizer",
            "keeps no state",
            lambda p, path, s: search(path, first=path.length * (1 - 0.1 / p.calls)),
        ),
        ("selector", "offers a choice", lambda *_: []),
        ("selector", "runs out of choices", endless),
        ("selector", "picks a true element", beyond_the_hull),
        ("selector", "keeps no state", lambda p, point, s: [Linearization(s, point, 1 / p.calls)]),
    ],
)
def test_a_broken_part_is_told_its_clause(kind, clause, act):
    with pytest.raises(testing.ContractError) as caught:
        getattr(testing, f"check_{kind}")(Part(act))
    assert caught.value.clause.startswith(clause)


class Tampered:
    """Fischer-Burmeister with one method of its system wrapped."""

    def __init__(self, method, wrap):
        self.method, self.wrap = method, wrap

    def build(self, model):
        system = FischerBurmeister().build(model)
        original = getattr(system, self.method)
        setattr(system, self.method, lambda *given: self.wrap(original(*given)))
        return system


@pytest.mark.parametrize(
    ("clause", "method", "wrap"),
    [
        ("vanishes at solutions", "lift", lambda p: Point(p.z, p.f, p.x, p.f)),
        ("vanishes nowhere else", "lift", lambda p: Point(p.z, p.h * p.x, p.x, p.f)),
        ("maps points both ways", "evaluate", lambda p: Point(p.z, p.h, p.x + 1, p.f)),
        ("its Jacobian matches differences", "jacobian", lambda matrix: matrix.T),
    ],
)
def test_a_broken_formulation_is_told_its_clause(clause, method, wrap):
    with pytest.raises(testing.ContractError, match=clause):
        testing.check_formulation(Tampered(method, wrap))
