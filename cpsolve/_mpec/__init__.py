"""Optimization over equilibria. `search.py` tells the method from its start to its end."""
