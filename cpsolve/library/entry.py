"""A named test problem."""

import json
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from attrs import Factory, frozen

from cpsolve._base.arrays import Vector


@frozen(eq=False)
class Entry:
    """A problem of the library.

    Attributes
    ----------
    name, problem
        Its name, and the problem, which has analytic derivatives unless `note` says otherwise.
    starts
        The published starts. Games have twenty seeded ones, uniform in (0.1, 20).
    source
        Where it was published.
    note
        What has been inferred or reconstructed. Label results accordingly.
    solution
        One verified solution, or None. There may be others.
    figures
        For a grid problem, figures of the solution: its sum and maximum, the nodes at each bound,
        and the energy. For an `MPEC`, the least objective that is known.

    Examples
    --------
    >>> from cpsolve import library, solve
    >>> entry = library.get("kojshin")
    >>> solve(entry.problem, entry.starts[0]).success
    True
    """

    name: str
    problem: Any
    starts: tuple[Vector, ...]
    source: str
    note: str = ""
    solution: Vector | None = None
    figures: Mapping[str, float] = Factory(dict)


@cache
def _file(name: str) -> Any:
    return json.loads(files("cpsolve.library").joinpath(f"{name}.json").read_text("utf-8"))


def stored(file: str, section: str) -> dict[str, Any]:
    return _file(file)[section]


def table(file: str, section: str, *keys: str) -> list[Vector]:
    return [np.array(stored(file, section)[key], dtype=float) for key in keys]


def published(name: str, problem: Any, source: str, note: str = "") -> Entry:
    """A complementarity problem with its stored starts and solution."""
    starts, solution = (table("complementarity", part, name)[0] for part in ("starts", "solutions"))
    problem.size = problem.size or solution.size
    return Entry(name, problem, tuple(starts), source, note, solution)


def generated(kind: str, problem: Any, start: Vector) -> Entry:
    """A model of our own, which is named by its kind and its size."""
    return Entry(f"{kind}-{start.size}", problem, (start,), "generated")
