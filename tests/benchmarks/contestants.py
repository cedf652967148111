"""Each solver as a function from an instance to x. One that does not apply returns None."""

from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

import cpsolve


def as_problem(instance):
    if instance.affine:
        return cpsolve.LCP(*instance.affine, instance.lb, instance.ub)
    return cpsolve.MCP(instance.fun, instance.lb, instance.ub, jac=instance.jac)


def ours(instance):
    return cpsolve.solve(as_problem(instance), instance.x0).x


def _dense_lcp(instance):
    return instance.affine and isinstance(instance.affine[0], np.ndarray)


def quantecon(instance):
    from quantecon.optimize import lcp_lemke

    return lcp_lemke(*instance.affine, max_iter=10**5).z if _dense_lcp(instance) else None


def siconos(instance):
    from siconos import numerics

    if not _dense_lcp(instance):
        return None
    x, slack = np.zeros((2, instance.x0.size))
    settings = numerics.SolverOptions(numerics.SICONOS_LCP_LEMKE)
    settings.iparam[numerics.SICONOS_IPARAM_MAX_ITER] = 10**5
    numerics.linearComplementarity_driver(numerics.LCP(*instance.affine), x, slack, settings)
    return x


def petsc(instance):
    """The reduced-space method where the diagonal is full, and else the semismooth one."""
    from petsc4py import PETSc

    if instance.name.startswith("program"):  # that one goes to a QP solver
        return None
    n = instance.x0.size

    def compressed(x):
        matrix = sp.csr_array(instance.jac(x)) + 1e-300 * sp.eye_array(n)  # PETSc wants a diagonal
        return (
            matrix.indptr.astype(PETSc.IntType),
            matrix.indices.astype(PETSc.IntType),
            matrix.data,
        )

    def vector(values):
        return PETSc.Vec().createWithArray(values.clip(PETSc.NINFINITY, PETSc.INFINITY))

    def refill(_, x, matrix, __):
        matrix.zeroEntries()
        matrix.setValuesCSR(*compressed(x.array_r))
        matrix.assemble()

    x, solver = vector(instance.x0), PETSc.SNES().create()
    solver.setType("vinewtonrsls" if instance.jac(instance.x0).diagonal().all() else "vinewtonssls")
    solver.setFunction(lambda _, y, out: out.setArray(instance.fun(y.array_r)), x.duplicate())
    jacobian = PETSc.Mat().createAIJ(
        (n, n), csr=compressed(np.clip(instance.x0 + 1e-2, instance.lb, instance.ub))
    )
    jacobian.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    solver.setJacobian(refill, jacobian)
    solver.setVariableBounds(vector(instance.lb), vector(instance.ub))
    solver.setTolerances(atol=1e-8, rtol=0, stol=0, max_it=300)
    solver.getKSP().setType("preonly")
    solver.getKSP().getPC().setType("lu")
    solver.getKSP().getPC().setFactorSolverType("umfpack")
    solver.solve(None, x)
    return x.array.copy()


def piqp(instance):
    """It is given the QP whose KKT system the problem is, with the free rows as equalities."""
    import piqp

    if not instance.name.startswith("program"):
        return None
    (matrix, q), primal = instance.affine, instance.lb > -np.inf
    rows = matrix[~primal][:, primal]
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-8, 0
    hessian, bounds = (
        sp.csc_matrix(matrix[primal][:, primal]),
        (instance.lb[primal], instance.ub[primal]),
    )
    solver.setup(hessian, q[primal], sp.csc_matrix(rows), -q[~primal], x_l=bounds[0], x_u=bounds[1])
    solver.solve()
    return np.r_[solver.result.x, -solver.result.y]


def installed_peers():
    peers = {"quantecon": quantecon, "siconos": siconos, "petsc4py": petsc, "piqp": piqp}
    return {name: peer for name, peer in peers.items() if find_spec(name)}
