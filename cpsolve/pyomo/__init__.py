"""Importing this module registers ``SolverFactory("cpsolve")`` with Pyomo."""

from cpsolve._base.extras import require

require("pyomo.environ", "pyomo")

from cpsolve.pyomo.solver import PyomoSolver  # noqa: E402
from cpsolve.pyomo.translation import Translation, translate  # noqa: E402

__all__ = ["PyomoSolver", "Translation", "translate"]
