"""The driver, and what surrounds it: recipes, the registry, options and results."""
