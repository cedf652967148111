"""Functions and strategies that do as they are told, and remember what they were asked."""

import zlib

import numpy as np

from cpsolve import Method, Status
from cpsolve.strategy import Line, Stall, Step


class Spy:
    """A function that keeps the points at which it was called."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.fun(x, *args)


def jitter(x):
    """Noise of deviation 1, as rounding makes it: the same at one point, unrelated at the next."""
    return np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, x.size) * 3**0.5


class Standstill:
    """A direction that asks for no Jacobian, and leaves the next point to the globalizer."""

    def start(self, system):
        return lambda linear: Line(linear, np.zeros_like(linear.point.z))


class Itinerary:
    """A globalizer that goes to given points, in the user's units, and stalls after the last.

    Each run takes up the points where the one before has left off. An exception among them is
    raised. For each run, `models` has the model that it saw, and `origins` where it began.
    """

    def __init__(self, points):
        self.points, self.models, self.origins = iter(points), [], []

    def start(self, system):
        model = system.model
        self.models.append(model)

        def search(path):
            if len(self.origins) < len(self.models):
                self.origins.append(model.restore(path.origin.x, path.origin.f)[0])
            point = next(self.points, Stall(Status.STEP_TOO_SMALL, "the itinerary has ended"))
            if isinstance(point, Exception):
                raise point
            x = model.adopt(np.array(point, float, ndmin=1), path.origin.f)[0]
            return Step(system.evaluate(x), 0.25, "told")

        return search


def visiting(*points, **keywords):
    """A method whose iterates are these points."""
    return Method(Standstill(), Itinerary(points), **keywords)
