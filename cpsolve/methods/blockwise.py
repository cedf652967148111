"""A direction that solves a block-triangular problem one block after another."""

from collections.abc import Callable
from typing import ClassVar

from attrs import frozen

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._core.method import as_method
from cpsolve._core.options import split_options
from cpsolve._core.run import run
from cpsolve._model.presolve.blocks import triangular_blocks
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.strategy import Linearization, Model, Path, Segment, Stall, Status, System


@frozen
class Blockwise:
    """Each block gets all of `auto` to itself, so one hard block no longer holds up the rest."""

    needs: ClassVar = frozenset({"natural", "entries"})

    def start(self, system: System) -> Callable[[Linearization], Path]:
        model = system.model
        options = {"linear_solver": system.linear_solver, "accept_rounding": True}
        plan, settings = split_options(as_method("auto"), options)

        def offer(linear: Linearization) -> Path:
            x, f = linear.point.x, linear.point.f
            blocks = triangular_blocks(linear.derivative)
            if len(blocks) == 1:
                raise Stall(Status.NO_PROGRESS, "there is only one block")
            for block in blocks:
                if abs(model.errors(x, f)[block]).max() > model.tol / 10:
                    part = _part(model, x, f, block)
                    own_settings = settings.with_tol(model.tol)
                    result, _ = run(part, x[block], plan, own_settings, None, model.budget.nested())
                    model.budget.check_time()
                    if not result.success:
                        raise Stall(Status.NO_PROGRESS, f"a block of {block.size} was not solved")
                    x = _with(x, block, result.x)
                    f = model.fun(x)
            return Segment(linear, x)

        return offer


def _with(x: Vector, block: Indices, part: Vector) -> Vector:
    whole = x.copy()
    whole[block] = part
    return whole


def _part(model: Model, x: Vector, f: Vector, block: Indices) -> MCP | LCP:
    """The problem in the variables of one block, with all others held at x."""

    def within(matrix: Matrix) -> Matrix:
        return matrix[block][:, block]

    def jac(part: Vector) -> Matrix:
        whole = _with(x, block, part)
        return within(model.function.jacobian(whole, model.fun(whole)))

    lb, ub = model.box.lb[block], model.box.ub[block]
    if model.affine:
        matrix = within(model.affine[0])
        return LCP(matrix, f[block] - matrix @ x[block], lb, ub)
    return MCP(lambda part: model.fun(_with(x, block, part))[block], lb, ub, jac=jac)
