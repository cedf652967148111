"""Globalizers pick the next point."""

from cpsolve.globalizers.direct_search import DirectSearch
from cpsolve.globalizers.full_step import FullStep
from cpsolve.globalizers.line_search import Armijo, Nonmonotone
from cpsolve.globalizers.watchdog import Watchdog

__all__ = ["Armijo", "DirectSearch", "FullStep", "Nonmonotone", "Watchdog"]
