"""The default method: the cheapest recipe that suits the problem, and then sturdier ones.

It is an ordinary `Fallback`, and is written as you would write your own. The order of the stages,
their patience and the constants of their line searches are empirical.
"""

from functools import partial

from attrs import astuple

from cpsolve._core.kernels.contact import small_contact
from cpsolve._core.kernels.equations import SMALL_EQUATIONS
from cpsolve._core.kernels.lcp import SMALL_LCP
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve.directions import (
    ActiveSet,
    AugmentedLagrangian,
    BlockPivot,
    ChordNewton,
    ContactSweeps,
    DampedLeastSquares,
    Homotopy,
    InexactNewton,
    InteriorPoint,
    LPNewton,
    Newton,
    NewtonPoint,
    Proximal,
    ProximalNewton,
    RelativeLeastSquares,
    Relaxation,
    SmoothingNewton,
)
from cpsolve.formulations import FischerBurmeister, Hadamard
from cpsolve.globalizers import Armijo, FullStep, Nonmonotone
from cpsolve.methods.papers import LP_NEWTON, PATH
from cpsolve.methods.structure import Has, Trait
from cpsolve.selectors import MatrixFree, Secant

MONOTONE = Armijo(sufficient_decrease=1e-4, smallest_step=1e-6, persistent=True)
NONMONOTONE = Nonmonotone(sufficient_decrease=1e-4, smallest_step=1e-4, memory=3, persistent=True)
RESTARTS = 5

# No recipe here lets x leave the bounds.
recipe = partial(
    Method,
    formulation=FischerBurmeister(stay_inside=True),
    maxiter=300,
    scale="auto",
    initial_multiplier=None,
)

CHORD_NEWTON = recipe(ChordNewton(), FullStep(), name="chord-newton", patience=8, scale=False)

newton = partial(
    recipe, Newton(descend_if_singular=True), NONMONOTONE, Secant(), patience=8, maxiter=1000
)
QUICK_NEWTON = newton(name="quick-newton")._with_kernel(SMALL_EQUATIONS)
NEWTON_POINT = recipe(NewtonPoint(), NONMONOTONE, name="newton-point", patience=8, maxiter=1000)

for_contact = partial(Method, globalizer=FullStep(), initial_multiplier=None)
SHORT_SWEEPS = ContactSweeps(sweeps=5, mixing=7, horizon=60)
SWEEPS = for_contact(SHORT_SWEEPS, name="sweeps", patience=60, maxiter=10_000)._with_kernel(
    small_contact(*astuple(SHORT_SWEEPS))
)
PROXIMAL_NEWTON = for_contact(ProximalNewton(), name="proximal-newton", patience=25)
LONG_SWEEPS = for_contact(ContactSweeps(mixing=7), name="long sweeps", patience=100, maxiter=10_000)

AUTO = Fallback(
    [
        # Large functions with no derivatives, whose Jacobian is dense or close to the identity.
        Stage(
            recipe(
                InexactNewton(),
                NONMONOTONE,
                MatrixFree(),
                name="newton-krylov",
                patience=8,
                scale=False,
            ),
            when=Has(Trait.PRODUCTS),
        ),
        # The next step of a receding horizon, in which many constraints come and go.
        Stage(
            recipe(SmoothingNewton(smoothing=0.05), NONMONOTONE, name="warm newton", patience=15),
            when=Has(Trait.WARM, Trait.MULTIPLIERS, Trait.SADDLE, Trait.NONLINEAR),
        ),
        # The next of a sequence, by full steps from the Jacobian that is at hand.
        Stage(
            CHORD_NEWTON,
            when=Has(Trait.WARM, Trait.DETERMINED, Trait.NONLINEAR, Trait.ENTRIES),
            tentative=True,
        ),
        # Large dense P-matrices, in a handful of factorizations.
        Stage(
            recipe(BlockPivot(), NONMONOTONE, name="block-pivot", patience=2),
            when=Has(Trait.POSITIVE_MINORS),
        ),
        # Small or dense complementarity problems, as PATH solves them.
        Stage(NEWTON_POINT._with_kernel(SMALL_LCP), when=Has(Trait.COMPACT), restarts=RESTARTS),
        # Elliptic grids of moderate size, by sweeps that need no factorization.
        Stage(
            recipe(Relaxation(), NONMONOTONE, name="relaxation", patience=4), when=Has(Trait.GRID)
        ),
        # Friction: sweeps while they converge fast, and Newton's steps from where they have ended.
        Stage(SWEEPS, when=Has(Trait.CONTACT)),
        Stage(PROXIMAL_NEWTON, "best", Has(Trait.CONTACT)),
        Stage(LONG_SWEEPS, "best", Has(Trait.CONTACT)),
        Stage(PROXIMAL_NEWTON, "best", Has(Trait.CONTACT)),
        # Solids and other stiff models, in which a good step raises the residual.
        Stage(CHORD_NEWTON, when=Has(Trait.COLD, Trait.SQUARE, Trait.MANY), tentative=True),
        # Square equations.
        Stage(
            newton(name="newton")._with_kernel(SMALL_EQUATIONS),
            when=Has(Trait.SQUARE),
            restarts=RESTARTS,
        ),
        # Sparse physical models and operators: contact, options and power grids.
        Stage(
            recipe(ActiveSet(soft_start=True), FullStep(), name="active-set", patience=12),
            when=Has(Trait.PAIRED, Trait.STRONG_DIAGONAL),
        ),
        # The same, from starts at which limits switch so often that the steps diverge.
        Stage(
            recipe(
                ActiveSet(soft_start=True, damping=0.3),
                FullStep(),
                name="damped active-set",
                patience=30,
            ),
            when=Has(Trait.LIMITS, Trait.STRONG_DIAGONAL, Trait.NONLINEAR),
        ),
        # Equations that are singular, constrained or not square.
        Stage(
            recipe(
                DampedLeastSquares(),
                NONMONOTONE,
                name="damped-least-squares",
                patience=15,
                scale=False,
            ),
            when=Has(Trait.EQUATIONS, Trait.ENTRIES),
            restarts=2 * RESTARTS,
        ),
        # Monotone problems with many solutions or degenerate ones: KKT systems and markets.
        Stage(
            recipe(
                InteriorPoint(steps_at_once=8),
                MONOTONE,
                name="interior-point",
                patience=70,
                presolve=True,
            ),
            when=Has(Trait.PAIRED),
            restarts=RESTARTS,
        ),
        # Large problems with steep functions, such as those of chemistry.
        Stage(
            recipe(Newton(), NONMONOTONE, name="semismooth-newton", patience=8),
            when=Has(Trait.PAIRED, Trait.NONLINEAR, Trait.MANY),
        ),
        # Optimality conditions that are not convex, such as those of trajectory games.
        Stage(
            recipe(
                AugmentedLagrangian(),
                Armijo(1e-4, 0.5, 1e-8),
                name="augmented-lagrangian",
                patience=60,
                scale=False,
            ),
            when=Has(Trait.SADDLE, Trait.NONLINEAR),
        ),
        # Flows and circuits, which engineers solve by turning up a load.
        Stage(
            recipe(Homotopy(), FullStep(), name="homotopy"),
            when=Has(Trait.DETERMINED, Trait.NONLINEAR, Trait.MANY),
        ),
        # Starts that are far off in many variables, and large shocks.
        Stage(
            recipe(
                RelativeLeastSquares(),
                FullStep(),
                name="relative-least-squares",
                patience=60,
                scale=False,
            ),
            when=Has(Trait.DETERMINED, Trait.NONLINEAR, Trait.MANY),
        ),
        # Degenerate problems that are not monotone.
        Stage(
            recipe(SmoothingNewton(), MONOTONE, name="smoothing-newton", patience=15, scale=True),
            when=Has(Trait.PAIRED),
            restarts=RESTARTS,
        ),
        # Problems whose own units mislead, or whose linearization has no solution.
        Stage(
            recipe(
                DampedLeastSquares(), MONOTONE, name="scaled least-squares", patience=15, scale=True
            ),
            when=Has(Trait.ENTRIES),
            restarts=RESTARTS,
        ),
        # Local minima of the merit function, which the proximal flow ignores.
        Stage(
            recipe(Proximal(), FullStep(), name="proximal", patience=50, scale=False),
            when=Has(Trait.COMPLEMENTARITY, Trait.ENTRIES),
        ),
        # The way back from a tail on which the equations fade.
        Stage(
            recipe(
                Proximal(reverse=True),
                FullStep(),
                name="reversed proximal",
                patience=50,
                scale=False,
            ),
            when=Has(Trait.EQUATIONS, Trait.COMPLEMENTARITY, Trait.FEW),
        ),
        # Small games, whose solutions are not isolated.
        Stage(
            recipe(LPNewton(), NONMONOTONE, name="lp-newton", patience=15, formulation=Hadamard()),
            when=Has(Trait.FEW),
            restarts=2 * RESTARTS,
        ),
        # Small circuits. With few variables the stages above are cheaper, so this one comes last.
        Stage(
            recipe(Homotopy(most_steps=40), FullStep(), name="homotopy"),
            when=Has(Trait.DETERMINED, Trait.NONLINEAR, Trait.FEW),
        ),
    ],
    name="auto",
    effort=1.0,
    replaces=(PATH, LP_NEWTON),
)._as_vetted()
