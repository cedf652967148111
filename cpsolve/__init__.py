"""Complementarity problems, constrained equations, variational inequalities and Nash games."""

from cpsolve._base.status import Status
from cpsolve._core.method import Fallback, Method, Stage
from cpsolve._core.option_file import read_options
from cpsolve._core.registry import PluginError, available
from cpsolve._core.result import Result
from cpsolve._core.solve import solve
from cpsolve._problems.equation import CompositeEquation, Equation
from cpsolve._problems.gnep import GNEP, Player
from cpsolve._problems.mcp import LCP, MCP, NCP
from cpsolve._problems.vi import VI
