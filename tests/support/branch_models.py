"""Families whose branches are known, for the tests and the benchmarks of `follow`."""

import numpy as np
import scipy.sparse as sp

from cpsolve import LCP, Equation


def duffing(harmonics, force, damping=0.1, hardening=1.0):
    """The harmonic balance of x'' + damping x' + x + hardening x^3 = force cos(w t), as w varies.

    The unknowns are the mean, the cosines' and the sines' coefficients, the even ones too.
    """
    orders = np.arange(1, harmonics + 1)
    phases = np.outer(np.linspace(0, 2 * np.pi, 4 * harmonics + 4, endpoint=False), orders)
    basis = np.c_[np.ones(len(phases)), np.cos(phases), np.sin(phases)]
    analysis = np.linalg.pinv(basis)

    def rows(c, w):
        a, b = c[1 : harmonics + 1], c[harmonics + 1 :]
        spring, drag = 1 - (w * orders) ** 2, damping * w * orders
        linear = np.r_[c[0], spring * a + drag * b - force * (orders == 1), spring * b - drag * a]
        return linear + hardening * analysis @ (basis @ c) ** 3

    return lambda w: Equation(rows, args=(w,))


def bratu(nodes):
    """-u'' = t exp(u) on the unit interval. Its fold is at t = 3.5138307 (Gelfand, 1959)."""
    stencil = np.array([-1.0, 2.0, -1.0]) * (nodes + 1) ** 2
    matrix = sp.diags_array(stencil, offsets=[-1, 0, 1], shape=(nodes, nodes), format="csr")

    return lambda t: Equation(
        lambda u: matrix @ u - t * np.exp(u), jac=lambda u: matrix - sp.diags_array(t * np.exp(u))
    )


def twins(count):
    """All variables leave their lower bounds at t = 1, and reach their upper ones at t = 2."""
    matrix = sp.eye_array(count, format="csr")
    return lambda t: LCP(matrix, np.full(count, 1 - t), 0, 1)


def tied_market(rng, plants, towns):
    """Plants ship to towns at whole-numbered costs, so that many routes tie. t is a tax on some.

    The variables are the shipments, the plants' rents and the towns' prices, which are unique.
    """
    costs, is_taxed = rng.integers(1, 4, (plants, towns)), rng.random(plants) < 0.5
    supplies = sp.kron(sp.eye_array(plants), np.ones((1, towns)))
    deliveries = sp.kron(np.ones((1, plants)), sp.eye_array(towns))
    slopes = sp.diags_array(rng.uniform(0.5, 2, towns))
    blocks = [
        [None, supplies.T, -deliveries.T],
        [-supplies, None, None],
        [deliveries, None, slopes],
    ]
    matrix = sp.block_array(blocks, format="csr")
    rest = np.r_[rng.integers(2, 9, plants), -rng.uniform(3, 9, towns)]
    return lambda t: LCP(matrix, np.r_[(costs + t * is_taxed[:, None]).ravel(), rest])
