"""The block-triangular form of a Jacobian's pattern.

In the graph with an edge from i to j wherever row i depends on variable j, the strongly connected
components are the smallest groups that must be solved together. They can be solved one by one.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cpsolve._base.arrays import Indices, Matrix, triplets

MOST_BLOCKS = 64


def triangular_blocks(matrix: Matrix) -> list[Indices]:
    """Groups of variables, whose rows depend only on their own group and on earlier ones.

    Neighbouring blocks are joined so that there are not many, since each costs a solve.
    """
    count, labels = connected_components(sp.csr_array(matrix), connection="strong")
    rows, columns, _ = triplets(sp.csr_array(matrix))
    is_triangular = (labels[columns] <= labels[rows]).all()
    if not is_triangular:  # SciPy numbers the components in that order, but does not promise it
        return [np.arange(labels.size)]
    sizes = np.bincount(labels)
    if count > MOST_BLOCKS:
        labels = ((sizes.cumsum() - sizes / 2) * MOST_BLOCKS // labels.size).astype(int)[labels]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
