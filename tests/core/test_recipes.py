"""Methods and fallbacks: their parts, the options that reach them, and what they refuse."""

import numpy as np
import pytest
from attrs import frozen
from scipy.sparse.linalg import aslinearoperator
from spies import Spy, Standstill, visiting

from cpsolve import LCP, NCP, Contact, Equation, Fallback, Method, Stage, available, solve
from cpsolve._core.fit import MethodMismatch
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve.directions import LPNewton, Newton
from cpsolve.formulations import FischerBurmeister, Min
from cpsolve.globalizers import Armijo, FullStep

LINE = Equation(lambda x: x - 3)
WIDE = Equation(lambda x: [x.sum() - 3])


@frozen
class Tuned(Standstill):
    gain: float = 2.0


class Needy(Standstill):
    def __init__(self, *needs, takes_contact=False):
        self.needs, self.takes_contact = frozenset(needs), takes_contact


def configured(method, **options):
    return split_options(method, options)[0]


class TestParts:
    def test_a_part_is_a_name_a_class_or_an_object(self):
        given = "armijo", Armijo, Armijo()
        assert [Method(globalizer=part).globalizer for part in given] == [Armijo()] * 3

    @pytest.mark.parametrize(("kind", "hook"), [("selector", "start"), ("formulation", "build")])
    def test_anything_else_is_refused_with_the_hook_that_it_lacks(self, kind, hook):
        with pytest.raises(TypeError, match=f"{kind} must be a name or an object with `{hook}`"):
            Method(**{kind: 3})

    def test_the_formulation_is_the_direction_s_own_unless_one_is_given(self):
        assert Method(LPNewton()).formulation == Min()
        assert Method(Standstill()).formulation == FischerBurmeister()
        assert Method(LPNewton(), formulation=FischerBurmeister).formulation == FischerBurmeister()

    @pytest.mark.parametrize(
        "bad", [{"scale": "yes"}, {"initial_multiplier": -1}, {"patience": 0}, {"maxiter": -1}]
    )
    def test_a_bad_setting_is_refused_by_name(self, bad):
        with pytest.raises(ValueError, match=next(iter(bad))):
            Method(**bad)

    def test_a_name_is_that_of_a_method_or_else_of_a_direction(self):
        assert as_method("lp-newton").initial_multiplier != Method("lp-newton").initial_multiplier
        for name in set(available("direction")) - set(available("method")):
            assert as_method(name) == Method(name, name=name)

    def test_a_misspelt_name_gets_a_suggestion(self):
        with pytest.raises(ValueError, match="'path'"):
            as_method("paht")
        with pytest.raises(ValueError, match="'selector'"):
            available("selectors")
        with pytest.raises(TypeError, match="method must be a name, a Method or a Fallback"):
            as_method(Newton())


class TestFallbacks:
    def test_one_among_the_stages_stands_for_its_own(self):
        inner = Fallback(["path", Stage("hybrid", "best")])
        stages = Fallback([inner, "lemke"]).stages
        assert stages == (Stage("path"), Stage("hybrid", "best"), Stage("lemke"))

    def test_it_needs_stages_and_each_is_one_method(self):
        with pytest.raises(ValueError, match="empty"):
            Fallback([])
        with pytest.raises(TypeError, match="single Method"):
            Stage("auto")

    def test_multipliers_start_as_in_its_first_stage(self):
        assert Fallback([Method(initial_multiplier=7), Method()]).initial_multiplier == 7


class TestOptions:
    def test_each_goes_to_the_part_that_has_it(self):
        method = configured(Method(Tuned()), gain=5, contraction=0.3, patience=4, maxiter=9)
        assert method == Method(Tuned(5), Armijo(contraction=0.3), patience=4, maxiter=9)

    def test_a_part_is_swapped_before_its_parameters_are_set(self):
        assert configured(Method(), direction=Tuned(), gain=5).direction == Tuned(5)
        with pytest.raises(ValueError, match="contraction"):
            configured(Method(Tuned()), globalizer="full-step", contraction=0.3)

    def test_in_a_fallback_they_reach_every_stage_but_the_limit_is_on_the_whole(self):
        plan = Fallback([Method(Tuned(), maxiter=7), Stage(Method(Standstill, FullStep), "best")])
        changed = configured(plan, gain=5, patience=4, maxiter=99, effort=3)
        assert changed.effort == 3 and changed.stages == (
            Stage(Method(Tuned(5), maxiter=7, patience=4)),
            Stage(Method(plan.stages[1].method.direction, FullStep(), patience=4), "best"),
        )
        assert configured(plan, maxiter=99) is plan

    def test_one_that_only_a_replaced_method_has_draws_a_warning(self):
        plan = Fallback([Method()], name="plan", replaces=[Method(Tuned())], effort=2)
        with pytest.warns(UserWarning, match="no effect on 'plan': gain$"):
            assert configured(plan, gain=5, patience=4).effort == 2

    @pytest.mark.filterwarnings("error")
    def test_one_that_is_to_be_ignored_passes_in_silence(self):
        plan = Fallback([Method()], ignored=["gain"], replaces=[Method(Tuned())])
        assert configured(plan, gain=5) == plan


class TestFit:
    OPERATOR = LCP(aslinearoperator(np.eye(2)), [-3, -3])
    CONTACT = Contact(np.eye(2), [-3, 0], [0.5])

    def test_the_refusal_names_the_part_that_needs_what_is_lacking(self):
        with pytest.raises(
            MethodMismatch, match=r"linear solver Needy needs as many.*take every problem"
        ):
            solve(WIDE, [7, 7], Method(Needy("box"), linear_solver=Needy("square")))

    def test_a_need_of_a_plugin_s_own_is_named_as_it_is(self):
        with pytest.raises(MethodMismatch, match="direction Needy needs convexity"):
            solve(LINE, [7], Method(Needy("convexity")))

    def test_entries_are_lacking_only_in_an_operator(self):
        assert solve(LCP(np.eye(2), [-3, -3]), None, Method(Needy("entries"))).attempts
        with pytest.raises(MethodMismatch, match=r"entries of the Jacobian.*Use the method auto"):
            solve(self.OPERATOR, None, Method(Needy("entries")))

    def test_a_lack_that_is_plain_is_told_without_a_jacobian(self):
        jac = Spy(lambda x: np.ones((1, 2)))
        with pytest.raises(MethodMismatch, match="as many equations"):
            solve(Equation(WIDE.fun, jac=jac), [7, 7], Method(Needy("entries", "square")))
        assert not jac.points

    def test_a_direction_may_take_contacts_in_place_of_complementarity(self):
        takes, plain = Method(Needy("natural", takes_contact=True)), Method(Needy("natural"))
        assert solve(self.CONTACT, None, takes).attempts
        for problem, method in (self.CONTACT, plain), (WIDE, takes):
            with pytest.raises(MethodMismatch, match="a complementarity problem"):
                solve(problem, [7, 0], method)

    @pytest.mark.parametrize(("problem", "need"), [(WIDE, "square"), (OPERATOR, "entries")])
    def test_a_later_stage_is_refused_although_the_first_would_succeed(self, problem, need):
        with pytest.raises(MethodMismatch):
            solve(problem, [7, 7], Fallback([visiting([3, 3], [3, 0]), Method(Needy(need))]))

    def test_a_stage_with_a_condition_is_refused_only_if_it_would_run(self):
        misfit = Stage(Method(Needy("square")), when=lambda model, x, f: x[0] > 5)
        plan = Fallback([visiting([3, 0], [3, 0]), misfit])
        assert solve(WIDE, [4, 4], plan).success
        with pytest.raises(MethodMismatch):
            solve(WIDE, [7, 7], plan)

    def test_a_condition_is_trusted_to_see_to_the_entries(self):
        when = Spy(lambda model, x, f: False)
        plan = Fallback([visiting(3), Stage(Method(Needy("entries")), when=when)])
        assert solve(NCP(lambda x: x - 3), [7], plan).success and not when.points
