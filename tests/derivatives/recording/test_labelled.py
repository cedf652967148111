"""Blocks that are pandas objects align by label, as they do in a plain call."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from pytest import approx
from scipy import special

from cpsolve import MCP
from cpsolve._derivatives.recording.recording import record
from cpsolve._problems.named import Flattened

GOODS, TOWNS = ["oil", "gas", "coal"], ["Ur", "Uruk"]
START = {
    "p": pd.Series([0.3, 0.7, 0.5], GOODS),
    "t": pd.DataFrame([[0.2, 0.9, 0.4], [0.8, 0.1, 0.65]], TOWNS, GOODS),
    "s": 0.45,
    "a": np.array([0.15, 0.35, 0.25]),
}
NAMES = {"np": np, "pd": pd, "special": special, "S": sp.csr_array(np.tri(3)), "GOODS": GOODS}
NAMES |= {"c": pd.Series([2.0, 3, 5], GOODS[::-1]), "w": pd.Series([4.0, 7], TOWNS[::-1])}
NAMES |= {"D": pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], TOWNS[::-1], GOODS[::-1])}
LINES = """
c * p + p / c - p**c + c**p
s * c + c / s + a * c + c * a + p * a + a * p + p * s + s / p
np.exp(p * c) + special.erf(p) + np.maximum(p, c / 7) + np.minimum(c / 7, s) + abs(-p)
(t * D * p).sum() + (D * p).sum() + (p * D).sum() + np.log(D * p).sum() + (s * D).sum()
t.mul(w, axis=0).sum() + t.div(t.sum(axis=1), axis=0).iloc[0] + t.T @ w + w @ t + (D @ p) @ D
p * (p @ c) + p.dot(c) + c @ p + a @ c + c @ a + (D.to_numpy() @ p).sum()
p.mean() + p.std() + p.var() + p.max() + p.prod() + t.mean() + t.mean(axis=1).min() + np.sum(p)
p.cumsum() + p.cumprod() + t.cumsum(axis=1).loc["Ur"] + p.diff().fillna(0) + np.mean(p)
np.log(p.shift(1).fillna(2.0)) + np.sqrt(p.shift(-1, fill_value=1.0)) + p.sort_values().iloc[0]
p.clip(lower=0.4) + p.clip(upper=c / 7) + p.where(p > 0.4, 0) + t.clip(0.3, 0.7).sum()
p.groupby({"oil": 1, "gas": 1, "coal": 2}).transform("sum") + t.stack().groupby(level=1).sum()
p.add(p[["oil"]] ** 2, fill_value=0) + p["gas"] * t.loc["Ur", "oil"] + p.reindex(GOODS[::-1])
pd.Series(a, GOODS) * c + pd.Series({"oil": s, "gas": s * s, "coal": 1.0})
pd.concat([p[:1], c[:2] * s]) + pd.Series(np.where(p > 0.4, p, a), p.index) + p.to_numpy() * a
p.map(lambda v: v**2) + p.apply(np.exp) + (p + c[:2]).sum() + (p + c[:2]).mean()
(D * p).mean() + (D - p).std() + (p / D).mean() + (p > t).sum() + (D[GOODS] / 7 < p).sum()
p.pct_change().fillna(0) + S @ p + S @ p.to_numpy() + S @ p.values + (S @ t.T)[:, 0]
np.interp(p, [0, 1], [2, 5]) + np.linalg.solve(np.eye(3) + 1, p) + np.cumsum(p) + np.dot(c, p)
""".strip().splitlines()


@pytest.mark.parametrize("line", LINES)
def test_a_labelled_operation_has_its_plain_value_and_the_slopes_of_differences(line):
    flat = Flattened(MCP(lambda v: v | {"p": eval(line, NAMES | v)}, jac="numpy"), START)
    function, x = flat.problem._definition.fun, flat.start
    expected = np.transpose([function(x + h) - function(x - h) for h in 1e-6 * np.eye(x.size)])
    recording = record(function, x)
    assert recording.values == approx(function(x))
    assert recording.dense() == approx(expected / 2e-6, rel=1e-6, abs=1e-6)
