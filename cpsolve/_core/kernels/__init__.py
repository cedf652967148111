"""Compiled forms of the first stages of `auto`, for problems so small that a model would cost most.

A kernel reads the problem's statement, and goes from the start to the verdict by itself. What it
does not solve is left to the stages, which take over its `Trail`.
"""
