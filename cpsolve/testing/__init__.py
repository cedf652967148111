"""Test one strategy with no driver around it.

Each check takes a strategy or its name, and raises `ContractError` with the clause that broke.

Examples
--------
>>> from cpsolve import testing
>>> testing.check_globalizer("armijo")
"""

from cpsolve.testing.builders import make_line, make_linearization, make_point, make_system
from cpsolve.testing.contract import ContractError
from cpsolve.testing.direction import check_direction
from cpsolve.testing.formulation import check_formulation
from cpsolve.testing.globalizer import check_globalizer
from cpsolve.testing.linear_solver import check_linear_solver
from cpsolve.testing.selector import check_selector

__all__ = [
    "ContractError",
    "check_direction",
    "check_formulation",
    "check_globalizer",
    "check_linear_solver",
    "check_selector",
    "make_line",
    "make_linearization",
    "make_point",
    "make_system",
]
