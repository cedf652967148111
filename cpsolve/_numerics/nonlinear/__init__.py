"""Smooth nonlinear programs, by an interior point with a filter."""
