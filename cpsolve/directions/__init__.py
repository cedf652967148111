"""Which directions are there? Each does the expensive work at a point, and offers a path."""

from cpsolve.directions.active_set import ActiveSet
from cpsolve.directions.chord import ChordNewton
from cpsolve.directions.clipped import ClippedNewton
from cpsolve.directions.contact import ContactSweeps, ProximalNewton
from cpsolve.directions.contact_smoothing import ContactSmoothing
from cpsolve.directions.dogleg import Dogleg
from cpsolve.directions.ferris_lucidi import BlendedNewton, GaussNewton, ShiftedNewton
from cpsolve.directions.homotopy import Homotopy
from cpsolve.directions.interior_point import InteriorPoint
from cpsolve.directions.lagrangian import AugmentedLagrangian
from cpsolve.directions.levenberg_marquardt import DampedLeastSquares, LevenbergMarquardt
from cpsolve.directions.lp_newton import LPNewton
from cpsolve.directions.newton import InexactNewton, Newton
from cpsolve.directions.newton_point import BlockPivot, NewtonPoint, Relaxation
from cpsolve.directions.pathsearch import PathSearch
from cpsolve.directions.proximal import Proximal
from cpsolve.directions.relative import RelativeLeastSquares
from cpsolve.directions.smoothing import SmoothingNewton

__all__ = [
    "ActiveSet",
    "AugmentedLagrangian",
    "BlendedNewton",
    "BlockPivot",
    "ChordNewton",
    "ClippedNewton",
    "ContactSmoothing",
    "ContactSweeps",
    "DampedLeastSquares",
    "Dogleg",
    "GaussNewton",
    "Homotopy",
    "InexactNewton",
    "InteriorPoint",
    "LPNewton",
    "LevenbergMarquardt",
    "Newton",
    "NewtonPoint",
    "PathSearch",
    "Proximal",
    "ProximalNewton",
    "RelativeLeastSquares",
    "Relaxation",
    "ShiftedNewton",
    "SmoothingNewton",
]
