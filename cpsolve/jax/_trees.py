"""The unknowns as one real vector, and the function's data as plain arrays."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

import numpy as np

from cpsolve._derivatives.tracing import is_key, jax
from cpsolve._problems.layout import Layout
from cpsolve.jax._bridge import is_traced

jnp = jax.numpy


def _library(values: Any) -> Any:
    """NumPy where possible, since JAX might round to float32."""
    return jnp if is_traced(values) else np


def _is_array(value: Any) -> bool:
    """Nested lists and plain tuples count as one array if they are regular."""
    if type(value) in (list, tuple):
        return all(map(_is_array, value)) and len({_shape(item) for item in value}) <= 1
    return jax.tree.structure(value).num_nodes == 1


def _shape(value: Any) -> tuple[int, ...]:
    if type(value) in (list, tuple):
        return (len(value), *(_shape(value[0]) if value else ()))
    return np.shape(value)


class Unknowns:
    """Where the leaves of x0 lie in a vector. A complex one is its real and imaginary parts."""

    def __init__(self, x0: Any) -> None:
        self._structure = None
        # A list of lists of numbers is a matrix, and its bounds broadcast as NumPy's do.
        has_items = type(x0) in (list, tuple) and (
            not _is_array(x0) or any(getattr(item, "ndim", 0) for item in x0)
        )
        self._sequence, self._item_count = type(x0), len(x0) if has_items else 0
        self._is_flat_dict = isinstance(x0, Mapping) and all(map(_is_array, x0.values()))
        if not (self._is_flat_dict or _is_array(x0)):
            paths, self._structure = jax.tree_util.tree_flatten_with_path(x0)
            self._keys = [jax.tree_util.keystr(path) for path, _ in paths]
        blocks = {key: _library(v).asarray(v) for key, v in self._blocks(x0).items()}
        self._complex = {key for key, value in blocks.items() if jnp.iscomplexobj(value)}
        blocks = {key: self._real(key, value, _library(value)) for key, value in blocks.items()}
        self.layout = Layout(blocks, "x0")
        self.start = self.layout.join(blocks, "x0", _library(blocks))

    def _blocks(self, tree: Any) -> Any:
        if self._structure is None:
            return tree if self._is_flat_dict else {"x": tree}
        return dict(zip(self._keys, self._structure.flatten_up_to(tree), strict=True))

    def _real(self, key: Any, value: Any, library: Any) -> Any:
        value = library.asarray(value)
        if key in self._complex:
            value = library.stack([value.real, value.imag], axis=-1)
        elif jnp.iscomplexobj(value):
            raise TypeError("the value of fun is complex, so x0 must be complex too")
        return value.astype(float)

    def tree(self, vector: Any) -> Any:
        """A vector in the form of x0."""
        parts = self.layout.split(vector)
        parts |= {
            key: jax.lax.complex(parts[key][..., 0], parts[key][..., 1]) for key in self._complex
        }
        if self._structure is None:
            return parts if self._is_flat_dict else parts["x"]
        return self._structure.unflatten(parts.values())

    def vector(self, value: Any) -> Any:
        """The function's value, which has the form of x0."""
        blocks = self._blocks(value)
        if isinstance(blocks, Mapping):
            blocks = {key: self._real(key, part, jnp) for key, part in blocks.items()}
        return self.layout.join(blocks, "the value of fun", jnp)

    def bound(self, given: Any, name: str, default: float) -> Any:
        """One for each entry, from a number, or from a tree that is like x0 as far as it goes."""
        is_by_item = type(given) in (list, tuple) and 0 < len(given) == self._item_count
        if is_by_item and self._structure is None:  # arrays of one shape, which are stacked
            library, shape = _library(given), self.layout.blocks["x"].shape[1:]
            ends = (default if end is None else library.asarray(end) for end in given)
            given = library.stack([library.broadcast_to(end, shape) for end in ends])
        elif self._structure is not None and (is_by_item or not _is_array(given)):
            given = self._sequence(given) if is_by_item else given
            spread = jax.tree.map(
                lambda end, part: jax.tree.map(lambda _: default if end is None else end, part),
                given,
                self._structure.unflatten(self._keys),
                is_leaf=lambda end: end is None,
            )
            given = self._blocks(spread)
        blocks = dict(
            given if isinstance(given, Mapping) else dict.fromkeys(self.layout.blocks, given)
        )
        for key in self._complex & blocks.keys():
            if is_traced(blocks[key]) or (np.abs(blocks.pop(key)) < inf).any():
                raise ValueError(f"a complex unknown has no order, so it cannot have an {name}")
        return self.layout.spread(blocks, name, default, _library(blocks))


def as_plain(value: Any) -> tuple[Any, Callable[[Any], Any]]:
    """An array of real numbers that can cross to the host, and the function that undoes that."""
    if is_key(value):
        kind = jax.random.key_impl(value)
        return jax.random.key_data(value), lambda data: jax.random.wrap_key_data(data, impl=kind)
    if jnp.iscomplexobj(value):
        library = _library(value)
        parts = library.stack([library.real(value), library.imag(value)], axis=-1)
        return parts, lambda data: data[..., 0] + 1j * data[..., 1]
    return value, lambda data: data
