"""Large functions that come with no Jacobian and no pattern."""

from time import perf_counter

import families
from timing import timed

import cpsolve


def blind():
    """The time outside the function itself, over the whole time with the Jacobian."""
    jobs = [families.sparse_one(kind, 316) for kind in families.SPARSE_KINDS]
    for instance in jobs + [
        families.model(kind, sizes[-1]) for kind, sizes in families.MODELS.items()
    ]:
        inside = [0.0]

        def fun(x, instance=instance, inside=inside):
            began = perf_counter()
            value = instance.fun(x)
            inside[0] += perf_counter() - began
            return value

        bounds, limit = (instance.lb, instance.ub), {"time_limit": 60}
        given = timed(
            cpsolve.solve, cpsolve.MCP(instance.fun, *bounds, jac=instance.jac), instance.x0
        )[1]
        began = perf_counter()
        result = cpsolve.solve(cpsolve.MCP(fun, *bounds), instance.x0, options=limit)
        ratio = (perf_counter() - began - inside[0]) / given
        print(
            f"{instance.name}: {result.success}, {result.nfev} calls, without / with = {ratio:.1f}",
            flush=True,
        )
