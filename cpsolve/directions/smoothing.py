"""Newton's method on the smoothed Fischer-Burmeister function."""

from typing import ClassVar

import numpy as np
from attrs import field, frozen

from cpsolve._base.arrays import plus_diagonal, scaled
from cpsolve._subproblems.box import norm
from cpsolve._subproblems.factor import DiagonalPlus
from cpsolve.directions.newton import Offer
from cpsolve.strategy import Line, Linearization, Path, System, factorize, in_unit_interval


@frozen
class SmoothingNewton:
    needs: ClassVar = frozenset({"natural"})

    def start(self, system: System) -> Offer:
        raise NotImplementedError
