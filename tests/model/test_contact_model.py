"""The Jacobian of bodies whose W is never formed, as derivatives need it."""

import numpy as np
from pytest import approx

from cpsolve import Contact
from cpsolve._model import contact
from cpsolve._model.build import BuildOptions, build_model
from cpsolve._numerics.friction.bodies import Bodies


def test_an_operator_of_many_contacts_has_a_transpose(monkeypatch):
    monkeypatch.setattr(contact, "LARGEST_DENSE_DERIVATIVE", 3)
    monkeypatch.setattr(Bodies, "delassus", lambda bodies: None)
    rng = np.random.default_rng(0)
    M, H = 30 * np.eye(170) + rng.normal(size=(170, 170)), rng.normal(size=(170, 4))
    problem = Contact.from_bodies(M, H, np.ones(170), np.zeros(4), [0.3, 0.5])
    model, x = build_model(problem._state(None), BuildOptions.for_derivatives())
    weights, stacked = rng.normal(size=8), np.r_[np.eye(4), H.T @ np.linalg.solve(M, H)]
    assert model.jac(x, model.fun(x)).rmatvec(weights) == approx(weights @ stacked)
