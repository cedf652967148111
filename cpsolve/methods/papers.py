"""The published methods, with their published parameters.

They differ from their papers in two ways that all methods share:

- Each paper stops on a norm of its own H. We stop on the problem's own residual and the verdict, so
  that `success` means one thing. The counts can differ much, as Mangasarian's H is the square of
  a degenerate row. With the option ``stop="system"`` a run ends as its paper's does.
- The start is projected onto the bounds, outside which many functions are undefined. Pieraccini
  starts outside them, which the option ``project_start=False`` allows.
"""

from cpsolve._core.method import Method
from cpsolve.directions import GaussNewton, LevenbergMarquardt, LPNewton, Newton, PathSearch
from cpsolve.formulations import FischerBurmeister, Mangasarian, Min, NormalMap
from cpsolve.globalizers import Armijo, DirectSearch, FullStep, Nonmonotone, Watchdog
from cpsolve.selectors import FiniteDifference, PreferVariable

PATH = Method(PathSearch(), Watchdog(), PreferVariable(), NormalMap(), name="path")

_FROM_A_RAY = PathSearch(lemke_start="required", leave_along_ray=False)
JOSEPHY_NEWTON = Method(
    _FROM_A_RAY, FullStep(), PreferVariable(), NormalMap(), name="josephy-newton", maxiter=100
)
LEMKE = Method(_FROM_A_RAY, FullStep(), PreferVariable(), NormalMap(), name="lemke", maxiter=100)

LP_NEWTON = Method(
    LPNewton(), Nonmonotone(), PreferVariable(), Min(), name="lp-newton", initial_multiplier=10
)

PIECEWISE_LM = Method(
    LevenbergMarquardt(),
    Armijo(),
    PreferVariable(),
    Min(),
    name="piecewise-lm",
    maxiter=1000,
    initial_multiplier=10,
)

# Ferris and Lucidi's nonmonotone stabilization.
_NMS = Watchdog(
    sufficient_decrease=1e-4,
    contraction=0.5,
    memory=4,
    check_interval=10,
    radius_contraction=0.9,
    reference_factor=1.0,
    reference_minimum=0.0,
    smallest_step=0.0,
    lazy_checks=True,
)
GAUSS_NEWTON = Method(GaussNewton(), _NMS, PreferVariable(), Mangasarian(), name="gauss-newton")

HYBRID = Method(
    Newton(), DirectSearch(), FiniteDifference(), FischerBurmeister(), name="hybrid", maxiter=300
)
