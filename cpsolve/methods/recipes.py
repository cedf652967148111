"""The methods of which `auto` is made. Their patience and their line searches are empirical."""

from functools import partial

from attrs import astuple

from cpsolve import directions
from cpsolve._core.kernels.complementarity import SMALL_COMPLEMENTARITY
from cpsolve._core.kernels.contact import small_contact
from cpsolve._core.kernels.equations import SMALL_EQUATIONS
from cpsolve._core.method import Method
from cpsolve.formulations import FischerBurmeister, Hadamard
from cpsolve.globalizers import Armijo, FullStep, Nonmonotone
from cpsolve.selectors import MatrixFree, Secant

# No recipe here lets x leave the bounds.
recipe = partial(
    Method,
    formulation=FischerBurmeister(stay_inside=True),
    maxiter=300,
    scale="auto",
    initial_multiplier=None,
)
monotone = partial(
    recipe, globalizer=Armijo(sufficient_decrease=1e-4, smallest_step=1e-6, persistent=True)
)
nonmonotone = partial(
    recipe,
    globalizer=Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-4, memory=3, persistent=True),
)
full_steps = partial(recipe, globalizer=FullStep())

# Newton's method, with one way or another to solve its linear model.
newton = partial(
    nonmonotone,
    directions.Newton(descend_if_singular=True),
    selector=Secant(),
    patience=8,
    maxiter=1000,
)
NEWTON = newton(name="newton")._with_kernel(SMALL_EQUATIONS)
QUICK_NEWTON = newton(name="quick-newton")._with_kernel(SMALL_EQUATIONS)
SEMISMOOTH_NEWTON = nonmonotone(directions.Newton(), name="semismooth-newton", patience=8)
CHORD_NEWTON = full_steps(directions.ChordNewton(), name="chord-newton", patience=8, scale=False)
NEWTON_KRYLOV = nonmonotone(
    directions.InexactNewton(), selector=MatrixFree(), name="newton-krylov", patience=8, scale=False
)
NEWTON_POINT = nonmonotone(
    directions.NewtonPoint(), name="newton-point", patience=8, maxiter=1000
)._with_kernel(SMALL_COMPLEMENTARITY)
BLOCK_PIVOT = nonmonotone(directions.BlockPivot(), name="block-pivot", patience=2)
RELAXATION = nonmonotone(directions.Relaxation(), name="relaxation", patience=4)
ACTIVE_SET = full_steps(directions.ActiveSet(soft_start=True), name="active-set", patience=12)

# Steps that are damped or regularized.
DAMPED_ACTIVE_SET = full_steps(
    directions.ActiveSet(soft_start=True, damping=0.3), name="damped active-set", patience=30
)
least_squares = directions.DampedLeastSquares()
LEAST_SQUARES = nonmonotone(least_squares, name="damped-least-squares", patience=15, scale=False)
SCALED_LEAST_SQUARES = monotone(least_squares, name="scaled least-squares", patience=15, scale=True)
SLACK_LEAST_SQUARES = LEAST_SQUARES.replace(name="slack least-squares", formulation="min")
RELATIVE_LEAST_SQUARES = full_steps(
    directions.RelativeLeastSquares(), name="relative-least-squares", patience=60, scale=False
)
LP_NEWTON = nonmonotone(
    directions.LPNewton(), formulation=Hadamard(), name="lp-newton", patience=15
)

# Barriers and smoothing, which round off the corners of complementarity.
INTERIOR_POINT = monotone(
    directions.InteriorPoint(steps_at_once=8), name="interior-point", patience=70, presolve=True
)
AUGMENTED_LAGRANGIAN = recipe(
    directions.AugmentedLagrangian(),
    Armijo(sufficient_decrease=1e-4, contraction=0.5, smallest_step=1e-8),
    name="augmented-lagrangian",
    patience=60,
    scale=False,
)
WARM_NEWTON = nonmonotone(
    directions.SmoothingNewton(smoothing=0.05), name="warm newton", patience=15
)

# Continuation, which follows a curve or a flow and heeds no merit function.
HOMOTOPY = full_steps(directions.Homotopy(), name="homotopy")
SHORT_HOMOTOPY = full_steps(directions.Homotopy(most_steps=40), name="homotopy")
flow = partial(full_steps, patience=50, scale=False)
PROXIMAL = flow(directions.Proximal(), name="proximal")
REVERSED_PROXIMAL = flow(directions.Proximal(reverse=True), name="reversed proximal")

# Frictional contact.
for_contact = partial(Method, globalizer=FullStep(), initial_multiplier=None)
short_sweeps = directions.ContactSweeps(sweeps=5, mixing=7, horizon=60)
SWEEPS = for_contact(short_sweeps, name="sweeps", patience=60, maxiter=10_000)._with_kernel(
    small_contact(*astuple(short_sweeps))
)
LONG_SWEEPS = for_contact(
    directions.ContactSweeps(mixing=7), name="long sweeps", patience=100, maxiter=10_000
)
CONTACT_SMOOTHING = for_contact(
    directions.ContactSmoothing(), name="contact-smoothing", patience=30
)
PROXIMAL_NEWTON = for_contact(directions.ProximalNewton(), name="proximal-newton", patience=25)
