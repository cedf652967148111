"""What must a part do? This is what a strategy is written against.

Data flows one way::

    problem --formulation--> system H(z) = 0
      repeat: selector gives a Linearization -> direction gives a Path -> globalizer gives a Step
"""

from cpsolve._base.status import Halt, Reason, Stall, Status
from cpsolve._base.validators import (
    boolean,
    in_unit_interval,
    nonnegative,
    nonnegative_integer,
    one_of,
    positive,
    positive_integer,
)
from cpsolve._model.model import EquationModel, Model
from cpsolve._numerics.linalg.factor import Factor, factorize
from cpsolve._numerics.sets.box import Box
from cpsolve.strategy.linear import SolveOptions, start_linear_solver, with_options
from cpsolve.strategy.path import DeadEnd, Line, Path, Segment, Step, backtrack
from cpsolve.strategy.protocols import Direction, Formulation, Globalizer, LinearSolver, Selector
from cpsolve.strategy.system import Linearization, Point, System

__all__ = [
    "Box",
    "DeadEnd",
    "Direction",
    "EquationModel",
    "Factor",
    "Formulation",
    "Globalizer",
    "Halt",
    "Line",
    "LinearSolver",
    "Linearization",
    "Model",
    "Path",
    "Point",
    "Reason",
    "Segment",
    "Selector",
    "SolveOptions",
    "Stall",
    "Status",
    "Step",
    "System",
    "backtrack",
    "boolean",
    "factorize",
    "in_unit_interval",
    "nonnegative",
    "nonnegative_integer",
    "one_of",
    "positive",
    "positive_integer",
    "start_linear_solver",
    "with_options",
]
