"""A complementarity solve that PyTorch can differentiate."""

from cpsolve_torch._solve import Solution, solve

__all__ = ["Solution", "solve"]
