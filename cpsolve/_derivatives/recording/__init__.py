"""Exact derivatives of ordinary NumPy code, for ``jac="numpy"``.

The function is called once on an array type of our own. NumPy hands each operation on such an array
to its type, which computes the values and notes their slopes in a graph. The Jacobian is then read
off that graph.

| Modules | Their job |
| --- | --- |
| `graph`, `tape` | What is noted during the call |
| `tracked`, `tracked_complex`, `operands`, `labelled` | The types that the function sees |
| `slopes`, `ufuncs`, `moves`, `sums`, `products`, `calculus`, `linalg`, `complex`, `fft` | NumPy |
| `refusals` | What to say where the derivative would be lost |
| `elimination`, `recording` | Matrices and products, from the graph |
| `check`, `recorder`, `optimality` | One function during one solve |
"""

# These register the operations.
from cpsolve._derivatives.recording import (  # noqa: F401
    calculus,
    fft,
    linalg,
    moves,
    sums,
    ufuncs,
)
