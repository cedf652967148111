"""Which of a function's `args` JAX may trace, and what tells the others apart.

Only plain numbers and arrays mean the same to a function when they are tracers. A pandas Series, a
masked array or a `numpy.matrix` has methods and operators of its own, so it stays as it is. A dict
keeps its order, which JAX's own trees would sort.
"""

import pickle
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import compress
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np

from cpsolve._derivatives.tracing import is_key, jax

_TYPES_OF_NUMBERS = "builtins", "numpy", "jax"  # the packages of classes that never change


def is_traceable(value: Any, kind: Any = np.inexact) -> bool:
    """Whether it is a plain number or array, with entries of this kind."""
    if type(value) in (float, complex):
        return np.issubdtype(type(value), kind)
    is_plain = type(value) is np.ndarray or isinstance(value, np.generic | jax.Array)
    return is_plain and jax.dtypes.issubdtype(value.dtype, kind)


class Arguments:
    """Some `args`, split into the `parameters`, whose entries are of one kind, and all else."""

    def __init__(self, args: Any, kind: Any) -> None:
        leaves, self._tree = _flatten(args)
        chosen = [is_traceable(leaf, kind) for leaf in leaves]
        self.parameters = list(compress(leaves, chosen))
        self._fixed = [None if free else leaf for leaf, free in zip(leaves, chosen, strict=True)]

    def with_parameters(self, parameters: Sequence[Any]) -> Any:
        """The same `args` with other parameters."""
        supply = iter(parameters)
        leaves = (next(supply) if leaf is None else leaf for leaf in self._fixed)
        return _unflatten(self._tree, leaves)

    def signature(self) -> Hashable:
        """All on which a trace depends. That is everything but the parameters' values."""
        shapes = tuple(map(np.shape, self.parameters))
        return self._tree, shapes, *map(_identity, self._fixed), jax.config.jax_enable_x64


class _ArgumentTree(NamedTuple):
    """JAX's tree down to the dicts, and for each of its leaves a `_Dict` or None."""

    outer: Any
    dicts: tuple["_Dict | None", ...]


class _Dict(NamedTuple):
    keys: tuple[Hashable, ...]
    values: _ArgumentTree
    default_factory: Any


def _is_dict(value: Any) -> bool:
    return type(value) in (dict, defaultdict)


def _flatten(given: Any) -> tuple[list[Any], _ArgumentTree]:
    parts, outer = jax.tree.flatten(given, is_leaf=_is_dict)
    leaves: list[Any] = []
    dicts: list[_Dict | None] = []
    for part in parts:
        if _is_dict(part):
            inner, values = _flatten(list(part.values()))
            leaves += inner
            dicts.append(_Dict(tuple(part), values, getattr(part, "default_factory", None)))
        else:
            leaves.append(part)
            dicts.append(None)
    return leaves, _ArgumentTree(outer, tuple(dicts))


def _unflatten(tree: _ArgumentTree, leaves: Iterator[Any]) -> Any:
    def rebuilt(part: _Dict) -> dict[Hashable, Any]:
        items = dict(zip(part.keys, _unflatten(part.values, leaves), strict=True))
        return defaultdict(part.default_factory, items) if part.default_factory else items

    return tree.outer.unflatten([rebuilt(part) if part else next(leaves) for part in tree.dicts])


def _identity(leaf: Any) -> Any:
    """What tells an argument that is not traced from any other, even after a change in place."""
    if leaf is None or isinstance(leaf, int | str | FunctionType):
        return type(leaf), leaf
    if isinstance(leaf, type) and leaf.__module__.partition(".")[0] not in _TYPES_OF_NUMBERS:
        return object()  # a pickle would hold its name, and not its attributes
    leaf = jax.random.key_data(leaf) if is_key(leaf) else leaf
    try:
        return pickle.dumps(np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf)
    except (pickle.PicklingError, TypeError, AttributeError):
        return object()  # which equals no other, so the function is traced anew
