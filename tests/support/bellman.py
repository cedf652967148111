"""General complementarity systems whose solutions are known."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve


def two_controls(states, seed=0, discount=0.95):
    """A machine wears on, or is overhauled. For each control: I - discount P, and the rewards."""
    rng, state = np.random.default_rng(seed), np.arange(states)

    def moves(*shifts):
        targets = [np.clip(state + shift, 0, states - 1) for shift in shifts]
        chances = rng.dirichlet(np.ones(len(shifts)), states).T.ravel()
        return sp.csr_array(
            (chances, (np.tile(state, len(shifts)), np.concatenate(targets))), (states,) * 2
        )

    eye, wear = sp.eye_array(states, format="csr"), state / states
    rewards = 1 - wear**2 + 0.1 * rng.random(states), 0.6 + 0.1 * np.sin(20 * wear)
    return [eye - discount * moves(0, 1, 2), eye - discount * moves(0, -1, -3)], rewards


def policy_iteration(matrices, rewards):
    first = np.ones(rewards[0].size, bool)
    while True:
        picks = [sp.diags_array(1.0 * each) for each in (first, ~first)]
        value = spsolve(picks[0] @ matrices[0] + picks[1] @ matrices[1], np.where(first, *rewards))
        c, d = (matrix @ value - reward for matrix, reward in zip(matrices, rewards, strict=True))
        better = np.where(np.abs(c - d) < 1e-12, first, c < d)
        if (better == first).all():
            return value
        first = better


def planted(rng, size, pairs, equations, inequalities, bend=0.2):
    """A function with these counts, its Jacobian, and a solution. Some pairs are degenerate."""
    x, height = rng.normal(size=size), 2 * pairs + equations + inequalities
    matrix, curve = rng.normal(size=(2, height, size)) / np.sqrt(size)
    kinds, gaps = rng.choice(3, pairs, p=[0.45, 0.45, 0.1]), rng.uniform(0.5, 2, pairs)
    slack = rng.uniform(0, 2, inequalities) * (rng.random(inequalities) < 0.7)
    levels = np.r_[gaps * (kinds == 0), gaps * (kinds == 1), np.zeros(equations), slack]
    ends = np.cumsum([pairs, pairs, equations])

    def fun(y):
        f = levels + matrix @ (y - x) + bend * (curve @ (y - x)) ** 2
        return f[: ends[0]], f[ends[0] : ends[1]], f[ends[1] : ends[2]], f[ends[2] :]

    def jac(y):
        return tuple(np.split(matrix + 2 * bend * (curve @ (y - x))[:, None] * curve, ends))

    return fun, jac, x
