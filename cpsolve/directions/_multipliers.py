"""Which variables of optimality conditions are multipliers, told from the Jacobian alone.

A multiplier's row is a constraint, so it has no entry for any multiplier. The search begins at the
variables with a diagonal entry, which are primal. A neighbour without one is a multiplier, and all
of a multiplier's neighbours are primal. Where the two entries between neighbours have the same
sign, they may instead belong to a Hessian, or the constraint is an equality with the other sign. So
such neighbours wait until no others are left.
"""

import numpy as np
import scipy.sparse as sp

from cpsolve.toolkit import Matrix, Vector


def multiplier_signs(matrix: Matrix, free: Vector) -> Vector:
    """0 for a primal variable. A multiplier has 1, or -1 if its row must be negated to fit.

    Only the row of a `free` variable, one without bounds, can be negated.
    """
    signs = sp.csr_array(matrix).sign()
    signs.eliminate_zeros()
    pairs = sp.csr_array(signs.multiply(signs.T))
    found, primal = np.zeros(free.size), signs.diagonal() != 0
    newest, alike = np.flatnonzero(primal), np.zeros(free.size, bool)
    while newest.size:
        links, undecided = pairs[newest], ~primal & (found == 0)
        alike[links.indices[links.data > 0]] = True
        opposed = np.unique(links.indices[links.data < 0])
        chosen, sign = opposed[undecided[opposed]], 1.0
        while True:
            if not chosen.size:
                chosen, sign = np.flatnonzero(alike & free & ~primal & (found == 0)), -1.0
            found[chosen] = sign
            neighbours = np.unique(pairs[chosen].indices)
            newest = neighbours[~primal[neighbours] & (found[neighbours] == 0)]
            if newest.size or not chosen.size:
                break
            chosen = newest
        primal[newest] = True
    return found
