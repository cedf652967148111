from typing import Any

from numpy.typing import NDArray

from cpsolve._derivatives.recording.graph import Graph

_Array = NDArray[Any]

def eliminate(
    graph: Graph, outputs: _Array, most_work: int, known: Any = None, most_copies: int = 0
) -> tuple[_Array, _Array, _Array, bool] | None: ...
