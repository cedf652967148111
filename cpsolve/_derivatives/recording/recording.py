"""One recorded call of a function, and the derivatives that can be read off it."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector, require_dense_fits
from cpsolve._base.csr import make_csr
from cpsolve._derivatives.recording.elimination import eliminate
from cpsolve._derivatives.recording.graph import TooLarge
from cpsolve._derivatives.recording.operands import lifted, packed_of, value_of
from cpsolve._derivatives.recording.refusals import Place, Refusal, explained, place_of_error
from cpsolve._derivatives.recording.tape import Notes, Tape, nodes_of
from cpsolve._derivatives.recording.tracked import Tracked

# These are empirical. A Jacobian counts as sparse if it takes no more entries to be copied than
# so many for each edge, or than a dense one of 500 variables has.
COPIES_PER_EDGE, FREE_COPIES = 24, 500**2
MOST_COPIES = 256  # of one gradient, in the sparse part of a Jacobian that is not sparse
TANGENTS_AT_ONCE = 2**22  # entries


class Recording:
    """`values` are the function's, as a vector, and `outputs` their nodes.

    `refusals` are those that the function has survived.
    """

    def __init__(
        self, notes: Notes, values: Vector, outputs: Any, refusals: dict[Place | None, str]
    ) -> None:
        self._notes, self._graph, self._outputs = notes, notes.graph, outputs
        self.values, self.refusals = values, refusals
        self.shape = outputs.size, notes.graph.inputs
        self.has_zero_slopes = notes.graph.has_zero_slopes
        self.may_be_special = notes.has_branched or self.has_zero_slopes  # see `special_cases`

    def sparse(self, known: Matrix | None = None) -> Matrix | None:
        """The Jacobian, or None if it is not sparse. It has all the entries of a `known` one."""
        work = COPIES_PER_EDGE * (self._graph.edges + self.shape[0]) + FREE_COPIES
        return None if self._notes.links else self._eliminated(work, known)

    def sparse_part(self) -> Matrix:
        """The Jacobian without what flows through links, or through widely shared numbers."""
        matrix = self._eliminated(np.iinfo(np.intc).max, None, MOST_COPIES)
        # A row that has nothing else keeps the part regular by its diagonal.
        empty = 1.0 * (np.diff(matrix.indptr) == 0)[: min(self.shape)]
        return sp.csr_array(matrix + sp.diags_array(empty, shape=self.shape))

    def _eliminated(self, most_work: int, known: Matrix | None, most_copies: int = 0) -> Any:
        outputs = self._outputs.astype(np.intc)
        if (found := eliminate(self._graph, outputs, most_work, known, most_copies)) is None:
            return None
        values, columns, starts, is_sorted = found
        if is_sorted:
            return make_csr(values, columns, starts, self.shape)
        matrix = sp.csr_array((values.copy(), columns.copy(), starts), self.shape)
        matrix.sort_indices()
        return matrix

    def dense(self) -> Vector:
        height, width = self.shape
        require_dense_fits(height, width, "give sums over many variables a variable of their own")
        if 8 * height < width:  # a product from the left takes about as long as 8 in a block
            return np.array([self.vjp(1.0 * (np.arange(height) == i)) for i in range(height)])
        matrix = np.empty(self.shape)
        count = max(TANGENTS_AT_ONCE // self._graph.size, 1)
        for first in range(0, width, count):
            seeds = np.eye(width, min(count, width - first), -first)
            matrix[:, first : first + count] = self.jvp(seeds)
        return matrix

    def jvp(self, changes: Vector) -> Vector:
        """The Jacobian times a matrix."""
        tangents = np.zeros((self._graph.size, changes.shape[1]))
        tangents[1 : 1 + self.shape[1]] = changes
        begin = 0
        for link in self._notes.links:
            self._graph.push(tangents, begin, link.first)
            image = link.forward(tangents[link.sources])
            tangents[link.nodes] = image.reshape(-1, changes.shape[1])
            begin = link.first
        self._graph.push(tangents, begin, self._graph.size)
        return tangents[self._outputs]

    def vjp(self, weights: Vector) -> Vector:
        """The gradient of the weighted sum of the outputs."""
        return self._adjoints(weights)[1 : 1 + self.shape[1]]

    def _adjoints(self, weights: Vector) -> Vector:
        end = size = self._graph.size
        adjoints = np.bincount(self._outputs, weights, size)
        for link in reversed(self._notes.links):
            self._graph.pull(adjoints, link.first, end)
            given = adjoints[link.nodes].reshape(*link.shape, 1)
            end = link.first
            adjoints += np.bincount(link.sources.ravel(), link.backward(given).ravel(), size)
        self._graph.pull(adjoints, 0, end)
        return adjoints

    def of_gradient(self, weights: Vector, own: slice) -> "Recording":
        """The recording of ``vjp(weights)[own]``. This must be of second order, and serves once.

        Each edge adds ``slope * adjoint`` of its node to the adjoint of its parent. So the adjoints
        get nodes too, in reverse order, with edges to both factors where these vary.
        """
        graph = self._graph
        adjoints = self._adjoints(weights)
        size = graph.size
        nodes, parents, slopes = graph.triplets()
        edges = [(parents, 2 * size - 1 - nodes, slopes)]
        edges += [
            (each.parents, each.slopes, adjoints[each.nodes]) for each in self._notes.curvatures
        ]
        targets, sources, factors = map(np.concatenate, zip(*edges, strict=True))
        mirrored = graph.add_sums(size, size - 1 - targets, sources.astype(float), factors)[::-1]
        inputs = 1 + np.arange(graph.inputs)[own]
        return Recording(Notes(graph, [], []), adjoints[inputs], mirrored[inputs].astype(int), {})


def record(function: Callable[[Any], Any], x: Vector, is_second_order: bool = False) -> Recording:
    """Call the function at x. Where it would lose a derivative, a `TypeError` names the line."""
    tape = Tape(x.size, is_second_order)
    packed = x.astype(complex)
    packed.imag = np.arange(1, x.size + 1)
    try:
        with np.errstate(all="ignore"):
            value = lifted(function(Tracked(tape, packed)))
        failure = None
    except MemoryError:
        raise
    except Exception as error:
        failure = error
    finally:
        notes = tape.close()
    if failure is not None:
        function(x.copy())  # an error of the function's own comes again
        raise _explained(failure, tape.refusals) from failure
    if np.iscomplexobj(value_of(value)):
        raise TypeError("the value of the function must be real, but it is complex")
    outputs = packed_of(value).ravel()
    return Recording(notes, outputs.real.copy(), nodes_of(outputs), tape.refusals)


def _explained(error: Exception, refusals: dict[Place | None, str]) -> TypeError:
    place = place_of_error(error)
    if isinstance(error, TooLarge):
        reason = "The function takes more than 2e8 operations, which are too many to record"
        return explained(place, reason, "Choose another jac.")
    if isinstance(error, Refusal):
        return explained(place, str(error))
    caught = (why for where, why in refusals.items() if where and place and where[:2] == place[:2])
    return explained(place, next(caught, f"It raises {type(error).__name__}: {error}"))
