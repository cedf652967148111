"""What is noted during one call of a function."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cpsolve._base.arrays import Indices, Vector
from cpsolve._derivatives.recording.graph import Graph
from cpsolve._derivatives.recording.refusals import Place, Refusal, present_place


class Link(NamedTuple):
    """A linear map that would take too many edges. Its results are the nodes from `first` on.

    `forward` and its transpose `backward` take arrays with one more axis, at the end.
    """

    sources: Indices
    first: int
    shape: tuple[int, ...]
    forward: Callable[[Vector], Vector]
    backward: Callable[[Vector], Vector]

    @property
    def nodes(self) -> slice:
        return slice(self.first, self.first + int(np.prod(self.shape)))


class Curvature(NamedTuple):
    """Edges whose slopes depend on the inputs. The slopes have nodes of their own."""

    nodes: Indices
    parents: Indices
    slopes: Indices


class Notes(NamedTuple):
    graph: Graph
    links: list[Link]
    curvatures: list[Curvature]
    has_branched: bool = False


def nodes_of(packed: Any) -> Any:
    return packed.imag.astype(np.intp)


def _no_node(*edges: float) -> int:
    return 0


class Tape:
    """The notes so far. Once it is closed, the numbers on it count as constants.

    Attributes
    ----------
    is_curved
        Whether second derivatives are wanted of what is computed now.
    takes_links
        Whether a `Link` may stand for edges.
    has_branched
        Whether the function has looked at a value, or an operation has chosen by one.
    add_node
        That of the graph.
    refusals
        The reason for each that was raised or put off. Libraries catch some, or raise others.
    """

    def __init__(self, inputs: int, is_second_order: bool = False) -> None:
        self._notes: Any = Notes(Graph(inputs, keeps_nodes=is_second_order), [], [])
        self.is_open = True
        self.is_second_order = is_second_order
        self.takes_links = not is_second_order
        self.add_node: Callable[..., int] = self._notes.graph.add_node
        self.has_branched = False
        self.refusals: dict[Place | None, str] = {}
        self._spoilt: list[tuple[Vector, Vector]] = []

    def close(self) -> Notes:
        notes = self._notes
        self._notes = None
        self.add_node = _no_node
        self.is_open = self.is_second_order = False
        while self._spoilt:
            np.copyto(*self._spoilt.pop())
        return notes._replace(has_branched=self.has_branched)

    def refuse(self, reason: str) -> Refusal:
        self.refusals[present_place()] = reason
        return Refusal(reason)

    def spoil(self, array: Vector, values: Vector) -> None:
        """Fill a plain array with NaN, so that any use of it shows. It gets `values` at the end."""
        self._spoilt.append((array, values))
        array.fill(np.nan)

    def packed(self, values: Any, terms: list[tuple[Any, Any]], width: int = -1) -> Vector:
        """The values with new nodes. See `Graph.add_array`."""
        packed = np.array(values, complex)
        self._notes.graph.add_array(packed, terms, width)
        return packed

    def packed_sums(self, values: Vector, rows: Any, operands: Vector, slopes: Any) -> Vector:
        """The same, where flat entry ``rows[k]`` has that slope in the packed ``operands[k]``."""
        rows, parents, slopes = np.broadcast_arrays(rows, operands.imag, np.asarray(slopes, float))
        edges = np.asarray(rows, np.intp).flatten(), parents.flatten(), slopes.flatten()
        packed = np.array(values, complex)
        packed.imag = self._notes.graph.add_sums(packed.size, *edges).reshape(packed.shape)
        return packed

    def packed_image(self, operand: Vector, forward: Any, backward: Any) -> Vector:
        """The same for the image of a packed array under a `Link`."""
        packed = forward(operand.real[..., None])[..., 0].astype(complex)
        first = self._notes.graph.add_leaves(packed.size)
        packed.imag = np.arange(first, first + packed.size).reshape(packed.shape)
        self._notes.links.append(Link(nodes_of(operand), first, packed.shape, forward, backward))
        return packed

    def note_curvature(self, *packed: Vector) -> None:
        """Note how slopes vary, from the packed result, an operand, and the slopes in that."""
        arrays = np.broadcast_arrays(*packed)
        self._notes.curvatures.append(Curvature(*(nodes_of(array).ravel() for array in arrays)))

    @contextmanager
    def first_order(self) -> Iterator[None]:
        """For computing slopes, whose own first derivatives are all that is needed."""
        was_second_order = self.is_second_order
        self.is_second_order = False
        try:
            yield
        finally:
            self.is_second_order = was_second_order
