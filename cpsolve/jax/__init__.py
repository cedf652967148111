"""A solve that JAX can compile, map and differentiate."""

from cpsolve.jax._solve import Solution, solve

__all__ = ["Solution", "solve"]
