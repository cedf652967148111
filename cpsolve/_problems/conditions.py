"""Where the parts (c, d, a, b) of a general complementarity system lie in one vector."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.inputs import as_jacobian
from cpsolve._base.operators import is_operator
from cpsolve._problems.layout import Layout, NestedLayout, join_matrix

PARTS = "cdab"


class Counts(NamedTuple):
    """The numbers of a `GCP`'s conditions of each kind.

    Examples
    --------
    >>> import numpy as np
    >>> [part.tolist() for part in Counts(2, 1, 0).split(np.arange(5))]
    [[0, 1], [2, 3], [4], []]
    """

    pairs: int
    equations: int
    inequalities: int

    def split(self, f: Vector) -> tuple[Vector, Vector, Vector, Vector]:
        """c, d, a and b, from the value of the model's function."""
        r, end = self.pairs, 2 * self.pairs + self.equations
        return f[:r], f[r : 2 * r], f[2 * r : end], f[end:]


def parts_of(given: Any, name: str) -> dict[str, Any]:
    """The parts by their letters. One that is None or missing is left out."""
    if not isinstance(given, tuple | list) or len(given) not in (2, 4):
        raise TypeError(f"{name} must be a tuple (c, d) or (c, d, a, b), got {given!r:.60}")
    return {letter: part for letter, part in zip(PARTS, given, strict=False) if part is not None}


class Conditions:
    """The layout that the first value has shown. Each part is an array or a dict of blocks.

    d takes the blocks and the labels of c, so that pairs are matched by those.
    """

    def __init__(self, value: Any, library: Any) -> None:
        parts, self._length = _as_arrays(parts_of(value, "the value of fun"), library), len(value)
        if ("c" in parts) != ("d" in parts):
            raise ValueError("the value of fun must have both c and d, or neither")
        parts |= {"d": parts["c"]} if "c" in parts else {}
        self._layout = NestedLayout(parts, "the value of fun")
        sizes = dict.fromkeys(PARTS, 0)
        for key, block in self._layout.blocks.items():
            sizes[key[0]] += block.size
        self._sizes, self.counts = sizes, Counts(sizes["c"], sizes["a"], sizes["b"])

    def join(self, value: Any, library: Any) -> Any:
        parts = _as_arrays(parts_of(value, "the value of fun"), library)
        return self._layout.join(parts, "the value of fun", library)

    def split(self, f: Vector) -> tuple[Any, ...]:
        """As the user's function gives it."""
        parts = self._layout.split(f)
        return tuple(parts.get(letter) for letter in PARTS[: self._length])

    def entry_name(self, entry: int) -> str:
        return self._layout.name_of(entry)

    def row_name(self, row: int) -> str:
        """The rows are the pairs, the equations and the inequalities."""
        name = self.entry_name(row + self.counts.pairs)
        return f"min(c{name[1:]}, {name})" if row < self.counts.pairs else name

    def stack(self, given: Any, name: str, width: int, columns: Layout | None) -> Matrix:
        """One matrix from those of the parts. With named `columns`, each may be a dict."""
        parts, matrices = parts_of(given, name), []
        for letter in (letter for letter in PARTS if self._sizes[letter]):
            label = f"the part {letter} of {name}"
            if (part := parts.get(letter)) is None:
                raise ValueError(f"{label} is missing")
            if isinstance(part, Mapping) and columns is not None:
                part = self._from_blocks(letter, part, columns, label)
            matrices.append(as_jacobian(part, label, (self._sizes[letter], width)))
        return stacked(matrices)

    def _from_blocks(self, letter: str, part: Any, columns: Layout, label: str) -> Matrix:
        example = self._layout.split(np.zeros(self._layout.size))[letter]
        if not isinstance(example, Mapping):
            example, part = {letter: example}, {letter: part}
        return join_matrix(Layout(example, label), columns, part, label)


def _as_arrays(parts: Mapping[Any, Any], library: Any) -> dict[Any, Any]:
    """A list may hold complex numbers or tracers, which only their own library can join."""

    def converted(part: Any) -> Any:
        if isinstance(part, Mapping):
            return _as_arrays(part, library)
        return library.asarray(part) if isinstance(part, list | tuple) else part

    return {key: converted(part) for key, part in parts.items()}


def stacked(matrices: list[Matrix]) -> Matrix:
    """One above the other: an operator if any is one, and else sparse if any is."""
    if any(map(is_operator, matrices)):
        operators = [aslinearoperator(each) for each in matrices]
        shape = sum(each.shape[0] for each in operators), operators[0].shape[1]
        return LinearOperator(
            shape, lambda v: np.concatenate([each @ v for each in operators]), dtype=float
        )
    if any(map(sp.issparse, matrices)):
        return sp.vstack([sp.csr_array(each) for each in matrices], format="csr")
    return np.vstack(matrices)
