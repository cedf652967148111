"""Strategies and methods by name, from entry points that are loaded on first use."""

import re
import warnings
from functools import cache
from importlib.metadata import EntryPoint, distributions
from typing import Any

from cpsolve._base.inputs import unknown

KINDS = ("method", "direction", "globalizer", "selector", "formulation", "linear_solver")


class PluginError(ImportError):
    """A registered strategy or method could not be loaded.

    Examples
    --------
    >>> issubclass(PluginError, ImportError)
    True
    """


def provider(entry: EntryPoint) -> str:
    """The name of the distribution that registered an entry."""
    return entry.dist.name if entry.dist else "unknown"


@cache
def _installed() -> list[EntryPoint]:
    """Each distribution is read apart, so that a malformed one harms no other."""
    found: dict[str, list[EntryPoint]] = {}
    for distribution in distributions():
        ours = False
        try:
            if ours := "[cpsolve." in (distribution.read_text("entry_points.txt") or ""):
                name = re.sub(r"[-_.]+", "-", distribution.name).lower()
                found.setdefault(name, list(distribution.entry_points))  # the first on the path
        except Exception as error:
            if ours:
                where = distribution.locate_file("")
                warnings.warn(f"a plugin in {where} is malformed: {error!r}", stacklevel=2)
    return [entry for listed in found.values() for entry in listed]


@cache
def entries(kind: str) -> dict[str, list[EntryPoint]]:
    """For each name, the entries that claim it, with the built-in one first."""
    claims: dict[str, list[EntryPoint]] = {}
    for entry in _installed():
        if entry.group == f"cpsolve.{kind}s":
            claims.setdefault(entry.name, []).append(entry)
    for rivals in claims.values():
        if len(rivals) > 1:
            rivals.sort(key=lambda entry: (provider(entry) != "cpsolve", provider(entry)))
    return claims


def available(kind: str) -> list[str]:
    """The registered names of one kind.

    `kind` is "method", "direction", "globalizer", "selector", "formulation" or "linear_solver".

    Parameters
    ----------
    kind
        "method", "direction", "globalizer", "selector", "formulation" or "linear_solver".

    Returns
    -------
    list of str

    Examples
    --------
    >>> import cpsolve
    >>> "path" in cpsolve.available("method")
    True
    """
    if kind not in KINDS:
        raise ValueError(unknown("kind", kind, KINDS))
    return sorted(entries(kind))


@cache
def load(kind: str, name: str) -> Any:
    """The object of that name. ``distribution:name`` settles a clash."""
    entry = _find(kind, name)
    try:
        loaded = entry.load()
        return loaded() if isinstance(loaded, type) else loaded
    except Exception as error:
        raise PluginError(
            f"the {kind} {name!r} of the distribution {provider(entry)} could not be loaded: "
            f"{type(error).__name__}: {error}"
        ) from error


def _find(kind: str, name: str) -> EntryPoint:
    wanted, _, short = name.rpartition(":")
    rivals = [e for e in entries(kind).get(short, []) if not wanted or provider(e) == wanted]
    if not rivals:
        raise ValueError(unknown(kind, name, entries(kind)))
    if len(rivals) > 1:
        choices = " or ".join(repr(f"{provider(entry)}:{short}") for entry in rivals)
        clash = f"several distributions register the {kind} {name!r}: choose {choices}"
        if provider(rivals[0]) != "cpsolve":
            raise ValueError(clash)
        warnings.warn(f"{clash}. The built-in one is used.", stacklevel=2)
    return rivals[0]


def refresh() -> None:
    """Forget what has been found, so that the next look-up sees newly installed packages."""
    for cached in (_installed, entries, load):
        cached.cache_clear()
