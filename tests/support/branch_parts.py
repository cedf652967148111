"""The parts of a branch, built without `follow`."""

import numpy as np

from cpsolve._analysis.branches.family import Family
from cpsolve._analysis.branches.piece import Piece
from cpsolve._analysis.branches.scales import Scales
from cpsolve._base.budget import Budget
from cpsolve._model.build import BuildOptions
from cpsolve.testing import make_system


def piece_of(problem_at, sides, span=(0.25, 2), start=None):
    start = np.ones(len(sides)) if start is None else np.array(start, float)
    family = Family(
        problem_at, tuple(map(float, span)), start, start, BuildOptions(Budget(), fitted=False)
    )
    return Piece(family, make_system(problem_at(span[0]), start).factorize, np.array(sides))


def unit_scales(y):
    """Those of a branch that has come to y, and has moved each unknown by 1."""
    scales = Scales(y - 1.0, 1.0)
    scales.cover(y)
    return scales
