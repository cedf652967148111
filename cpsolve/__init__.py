"""Complementarity problems, constrained equations, variational inequalities and Nash games.

Only the names in an ``__all__`` are public: here, and in the subpackages without an underscore.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cpsolve._analysis.branches.branch import Branch, Event
from cpsolve._analysis.branches.follow import follow
from cpsolve._analysis.checks import check_jacobian, diagnose
from cpsolve._analysis.equilibrium import check_equilibrium
from cpsolve._analysis.implicit import SensitivityError
from cpsolve._analysis.many import solve_many
from cpsolve._analysis.sensitivity import sensitivity
from cpsolve._analysis.verify import Verdict, verify
from cpsolve._base.status import Reason, Status
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve._core.registry import PluginError, available
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._core.solver import Solver
from cpsolve._interfaces.fsolve import fsolve
from cpsolve._interfaces.option_file import read_options
from cpsolve._interfaces.root import root
from cpsolve._problems.contact import Contact
from cpsolve._problems.equation import CompositeEquation, Equation
from cpsolve._problems.gcp import GCP
from cpsolve._problems.gnep import GNEP, Player
from cpsolve._problems.mcp import LCP, MCP, NCP
from cpsolve._problems.vi import VI

if TYPE_CHECKING:
    from cpsolve._analysis.presolve import Presolved, presolve
    from cpsolve._analysis.solutions.search import Solutions, solve_all
    from cpsolve._analysis.sparsity import sparsity
    from cpsolve._interfaces.ampl.problem import read_nl
    from cpsolve._mpec.problem import MPEC

__version__ = "0.1.0"
__all__ = [
    "GCP",
    "GNEP",
    "LCP",
    "MCP",
    "MPEC",
    "NCP",
    "VI",
    "Branch",
    "CompositeEquation",
    "Contact",
    "Equation",
    "Event",
    "Fallback",
    "Method",
    "Player",
    "PluginError",
    "Presolved",
    "Reason",
    "Result",
    "SensitivityError",
    "Solutions",
    "Solver",
    "Stage",
    "Status",
    "Verdict",
    "available",
    "check_equilibrium",
    "check_jacobian",
    "diagnose",
    "follow",
    "fsolve",
    "presolve",
    "read_nl",
    "read_options",
    "root",
    "sensitivity",
    "solve",
    "solve_all",
    "solve_many",
    "sparsity",
    "verify",
]
_ON_FIRST_USE = {"bench", "library", "plot", "testing", "methods", "strategy"}
_ON_FIRST_USE |= {"directions", "formulations", "globalizers", "linear_solvers", "selectors"}
_ON_FIRST_USE |= {"batch", "jax", "toolkit"}
# Most programs need none of these, which are slow to import.
_HOMES = {
    "MPEC": "_mpec.problem",
    "read_nl": "_interfaces.ampl.problem",
    "Solutions": "_analysis.solutions.search",
    "solve_all": "_analysis.solutions.search",
    "sparsity": "_analysis.sparsity",
    "Presolved": "_analysis.presolve",
    "presolve": "_analysis.presolve",
}


def __getattr__(name: str) -> Any:
    if name in _ON_FIRST_USE:
        return import_module(f"cpsolve.{name}")
    if name in _HOMES:
        return getattr(import_module(f"cpsolve.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'cpsolve' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
