"""What a strategy is written against.

Data flows one way::

    problem --formulation--> system H(z) = 0
      repeat: selector gives a Linearization -> direction gives a Path -> globalizer gives a Step
"""

from cpsolve._base.status import Stall, Status
from cpsolve._base.validators import (
    boolean,
    in_unit_interval,
    nonnegative,
    nonnegative_integer,
    one_of,
    positive,
    positive_integer,
)
from cpsolve._linalg.factor import factorize
from cpsolve._problems.model import Model
from cpsolve._sets.box import Box
from cpsolve.strategy.path import DeadEnd, Line, Path, Step, backtrack
from cpsolve.strategy.protocols import Direction, Formulation, Globalizer, Selector
from cpsolve.strategy.system import Linearization, Point, System

__all__ = [
    "Box",
    "DeadEnd",
    "Direction",
    "Formulation",
    "Globalizer",
    "Line",
    "Linearization",
    "Model",
    "Path",
    "Point",
    "Selector",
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
]
