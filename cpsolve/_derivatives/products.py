"""A Jacobian that exists only as products, each of which is one difference of the function."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator

from cpsolve._base.arrays import EPS, Matrix, Vector
from cpsolve._derivatives.detection import ProbeSite
from cpsolve._numerics.sets.box import max_norm


class DifferenceProducts(LinearOperator):
    """`sparse_part` gives a sparse matrix near the Jacobian, or None. It may cost many calls."""

    def __init__(self, site: ProbeSite, sparse_part: Callable[[], Matrix]) -> None:
        super().__init__(float, (site.f.size, site.x.size))
        self._site, self.sparse_part = site, sparse_part

    def _matvec(self, vector: Vector) -> Vector:
        site, vector = self._site, vector.ravel()
        length = max_norm(vector / site.sizes)
        if not 0 < length < np.inf:
            return np.full(self.shape[0], 0.0 * length)
        scale = 4 * EPS**0.5 / length
        step = scale * vector
        if not site.box.bounded or site.box.contains(site.x + step):
            return site.change(step) / scale
        # What would leave the bounds is taken backwards, in a second call.
        blocked = site.box.clip(site.x + step) != site.x + step
        return (site.change(step * ~blocked) - site.change(-step * blocked)) / scale
