"""Named blocks: where a dict of scalars, arrays or pandas objects lies in a vector."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Blocks, Matrix, Vector
from cpsolve._base.inputs import as_matrix, as_real, unknown
from cpsolve._base.labels import is_pandas


def library_of(vector: Any) -> Any:
    """NumPy, or what acts like it for the vector's type."""
    return np if isinstance(vector, np.ndarray) else vector.__array_namespace__()


class Block(NamedTuple):
    """`pattern` is the pandas object whose labels the block has, or None."""

    place: slice
    shape: tuple[int, ...]
    pattern: Any

    @property
    def size(self) -> int:
        return prod(self.shape)

    def labelled(self, values: Any) -> Any:
        if self.pattern is None:
            return values
        more = (
            {"name": self.pattern.name} if values.ndim == 1 else {"columns": self.pattern.columns}
        )
        return type(self.pattern)(values, index=self.pattern.index, **more)

    def aligned(self, value: Any, name: str) -> Any:
        """A pandas object in the block's order, along the axes that both have."""
        if self.pattern is None or not is_pandas(value):
            return value
        for axis, (own, given) in enumerate(zip(self.pattern.axes, value.axes, strict=False)):
            if not own.equals(given):
                if odd := [*own.difference(given, sort=False), *given.difference(own, sort=False)]:
                    verb = "lacks the" if odd[0] in own else "has an unknown"
                    raise ValueError(f"{name} {verb} label {odd[0]!r}")
                if not (own.is_unique and given.is_unique):
                    raise ValueError(f"{name} has repeated labels in another order")
                value = value.reindex(own, axis=axis)
        return value


class Layout:
    """The blocks follow each other in the order of the dict, each in C order."""

    def __init__(self, example: Mapping[Any, Any], name: str) -> None:
        self.blocks: dict[Any, Block] = {}
        self.size = 0
        for key, value in example.items():
            plain = hasattr(value, "shape")
            shape = tuple(value.shape if plain else as_real(value, f"{name}[{key!r}]").shape)
            place = slice(self.size, self.size + prod(shape))
            self.blocks[key] = Block(place, shape, value if is_pandas(value) else None)
            self.size = place.stop
        if self.size == 0:
            raise ValueError(f"{name} is empty")
        self._ranks = {key: rank for rank, key in enumerate(self.blocks)}
        self._keys, self._ends = list(self.blocks), [b.place.stop for b in self.blocks.values()]

    def split(self, vector: Any) -> dict[Any, Any]:
        """The blocks of a vector. Those of JAX get no labels, since pandas cannot hold them."""
        parts = {key: vector[b.place].reshape(b.shape)[()] for key, b in self.blocks.items()}
        if isinstance(vector, np.ndarray):
            return {key: self.blocks[key].labelled(part) for key, part in parts.items()}
        patterns = {key: b.pattern for key, b in self.blocks.items() if b.pattern is not None}
        if patterns and hasattr(vector, "tape"):
            from cpsolve._derivatives.recording.labelled import labelled

            parts.update({key: labelled(parts[key], each) for key, each in patterns.items()})
        return parts

    def split_rows(self, matrix: Vector) -> dict[Any, Any]:
        """The blocks of each row, along a first axis."""
        blocks = self.blocks.items()
        return self._nested(
            {key: matrix[:, b.place].reshape(len(matrix), *b.shape) for key, b in blocks}
        )

    def _nested(self, parts: dict[Any, Any]) -> dict[Any, Any]:
        return parts

    def items(self, given: Any, name: str, complete: bool) -> Iterator[tuple[Block, Any, str]]:
        """Each block that is given, with its value and the name for messages."""
        if not isinstance(given, Mapping):
            raise TypeError(f"{name} must be a dict with the keys {self._keys}, got {given!r:.60}")
        if complete and (missing := [key for key in self.blocks if key not in given]):
            extra = [key for key in given if key not in self.blocks]
            but = f", and has the unknown block {extra[0]!r}" if extra else ""
            raise ValueError(f"{name} lacks the block {missing[0]!r}{but}")
        for key in given:
            if key not in self.blocks:
                raise ValueError(f"{name} has an {unknown('block', key, map(str, self.blocks))}")
        for key in self.blocks if complete else sorted(given, key=self._ranks.__getitem__):
            yield self.blocks[key], given[key], f"the block {key!r} of {name}"

    def join(self, given: Any, name: str, library: Any = np) -> Any:
        """One vector from all the blocks. `library` is NumPy, or one that acts like it."""
        parts = []
        for block, value, label in self.items(given, name, complete=True):
            value = block.aligned(value, label)
            plain = library is not np or (hasattr(value, "dtype") and value.dtype.kind == "c")
            part = library.asarray(value) if plain else as_real(value, label)
            if part.shape != block.shape and not part.size == block.size == 1:
                raise ValueError(f"{label} must have shape {block.shape}, but it has {part.shape}")
            parts.append(part.ravel())
        return library.concatenate(parts)

    def spread(self, given: Any, name: str, default: float, library: Any = np) -> Any:
        """A bound for every variable, from values that are broadcast to their blocks."""
        parts = {
            b.place.start: library.full(b.size, default) for b in self.blocks.values() if b.size
        }
        for block, value, label in self.items(given, name, complete=False):
            value = _spread_labels(block, default if value is None else value, label)
            part = as_real(value, label) if library is np else library.asarray(value)
            try:
                part = library.broadcast_to(part, block.shape)
            except (ValueError, TypeError):
                raise ValueError(
                    f"{label} must fit the shape {block.shape}, but it has {part.shape}"
                ) from None
            if block.size:
                parts[block.place.start] = part.ravel()
        return library.concatenate(list(parts.values()))

    def signature(self) -> tuple[Any, ...]:
        return tuple((key, block.shape) for key, block in self.blocks.items())

    def fixed(self, where: Any, value: Any) -> tuple[Any, Any]:
        """The places in the vector of a block or of ``(block, label, ...)``, and their values."""
        is_key = isinstance(where, tuple) and _is_hashable(where)
        whole = not isinstance(where, tuple) or (is_key and where in self.blocks)
        key, *labels = (where,) if whole else where
        if not _is_hashable(key) or key not in self.blocks:
            raise ValueError(f"fix got an {unknown('block', key, map(str, self.blocks))}")
        block = self.blocks[key]
        places = block.labelled(np.arange(self.size)[block.place].reshape(block.shape))
        try:
            chosen = tuple(labels) if len(labels) != 1 else labels[0]
            if getattr(chosen, "ndim", 0) == 2:  # a mask, which `loc` would take for one of rows
                places = np.asarray(places)[np.asarray(block.aligned(chosen, "the mask of fix"))]
            elif labels:
                places = getattr(places, "loc", places)[chosen]
        except (KeyError, IndexError):
            raise ValueError(
                f"the block {key!r} has no entry {', '.join(map(repr, labels))}"
            ) from None
        return np.ravel(places), Layout({key: places}, "fix").spread({key: value}, "fix", np.nan)

    def name_of(self, index: int) -> str:
        """Such as ``price[oil]`` or ``flow[0, 1]``."""
        key = self._keys[bisect_right(self._ends, index)]
        block = self.blocks[key]
        places: Any = np.unravel_index(index - block.place.start, block.shape)
        if block.pattern is not None:
            labels = (axis[place] for axis, place in zip(block.pattern.axes, places, strict=True))
            places = [p for label in labels for p in (label if type(label) is tuple else [label])]
        name = self._title(key)
        return f"{name}[{', '.join(map(str, places))}]" if block.shape else name

    def _title(self, key: Any) -> str:
        return str(key)


class NestedLayout(Layout):
    """Blocks of which some are dicts of blocks, as the players of a game are."""

    def __init__(self, example: Mapping[Any, Any], name: str) -> None:
        super().__init__(_unnested(example), name)

    def split(self, vector: Any) -> dict[Any, Any]:
        return self._nested(super().split(vector))

    def _nested(self, parts: dict[Any, Any]) -> dict[Any, Any]:
        nested: dict[Any, Any] = {}
        for key, part in parts.items():
            if type(key) is tuple:
                nested.setdefault(key[0], {})[key[1]] = part
            else:
                nested[key] = part
        return nested

    def items(self, given: Any, name: str, complete: bool) -> Iterator[tuple[Block, Any, str]]:
        return super().items(_unnested(given), name, complete)

    def _title(self, key: Any) -> str:
        return ".".join(map(str, key)) if type(key) is tuple else str(key)


def _is_hashable(given: Any) -> bool:
    try:
        hash(given)
    except TypeError:
        return False
    return True


def _unnested(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    flat = {}
    for key, value in given.items():
        flat.update(
            {(key, k): v for k, v in value.items()} if isinstance(value, Mapping) else {key: value}
        )
    return flat


def _spread_labels(block: Block, value: Any, name: str) -> Any:
    """A series stands for each row of a table, or for each column if it has the rows' labels."""
    if block.pattern is None or not is_pandas(value) or value.ndim == len(block.shape):
        return block.aligned(value, name)
    if value.ndim == 2:
        return value
    if set(value.index) == set(block.pattern.index) != set(block.pattern.columns):
        return block.aligned(value, name).to_numpy()[:, None]
    return block._replace(pattern=block.pattern.iloc[0]).aligned(value, name)


def join_matrix(rows: Layout, columns: Layout, given: Any, name: str) -> Matrix:
    """A matrix from ``{row: {column: part}}`` or ``{(row, column): part}``. The rest is zero."""
    if not isinstance(given, Mapping):
        return given
    nested: dict[Any, Any] = {}
    for key, value in given.items():
        if type(key) is tuple and len(key) == 2 and key not in rows.blocks:
            nested.setdefault(key[0], {})[key[1]] = value
        else:
            nested[key] = dict(value) if isinstance(value, Mapping) else value
    whole, sparse = Blocks(), False
    for row, parts, row_name in rows.items(nested, name, complete=False):
        for column, part, label in columns.items(parts, row_name, complete=False):
            if is_pandas(part) and part.ndim == 2 and len(row.shape) == len(column.shape) == 1:
                part = column.aligned(row.aligned(part, label).T, label).T
            elif is_pandas(part):
                part = (row if row.shape else column).aligned(part, label)
            sparse |= sp.issparse(part)
            if not sp.issparse(part) and np.shape(part) == row.shape + column.shape:
                part = as_real(part, label).reshape(row.size, column.size)
            whole.add(
                row.place.start, column.place.start, as_matrix(part, label, (row.size, column.size))
            )
    return whole.build(
        (rows.size, columns.size), sparse or whole.count() < rows.size * columns.size / 8
    )


def join_columns(layout: Layout, given: Any, name: str) -> tuple[Vector, Any]:
    """Blocks with one more axis, or with none, as a matrix or a vector; and that axis's labels."""
    parts, labels = list[tuple[Block, Vector]](), None
    for block, value, label in layout.items(given, name, complete=False):
        value = block.aligned(value, label)
        if is_pandas(value) and value.ndim > len(block.shape):
            labels = value.axes[-1] if labels is None else labels
            if set(labels) != set(value.axes[-1]):
                raise ValueError(f"{label} has other parameters than the blocks before it")
            value = value.reindex(labels, axis=value.ndim - 1)
        part = as_real(value, label)
        more = parts[0][1].shape[1:] if parts else part.shape[len(block.shape) :][:1]
        if part.shape != block.shape + more:
            raise ValueError(
                f"{label} must have shape {block.shape + more}, but it has {part.shape}"
            )
        parts.append((block, part.reshape(block.size, *more)))
    whole = np.zeros((layout.size, *(parts[0][1].shape[1:] if parts else ())))
    for block, part in parts:
        whole[block.place] = part
    return whole, labels


def split_columns(layout: Layout, matrix: Vector, labels: Any) -> dict[Any, Any]:
    """The inverse of `join_columns`. A series of the layout becomes a table."""
    if matrix.ndim == 1:
        return layout.split(matrix)
    parts = {}
    for key, block in layout.blocks.items():
        parts[key] = part = matrix[block.place].reshape(*block.shape, matrix.shape[1])
        if block.pattern is not None and part.ndim == 2:
            parts[key] = type(block.pattern.to_frame())(part, block.pattern.index, labels)
    return parts
