"""What all problems have in common."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from copy import copy, deepcopy
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import as_real, as_vector, require_finite, unknown
from cpsolve._base.labels import Labels, agreed_labels, is_pandas
from cpsolve._numerics.sets.box import Box, max_norm
from cpsolve._problems.bounds import UNLABELLED, checked_bounds, split_bounds
from cpsolve._problems.edits import OnlyArgument
from cpsolve._problems.layout import Layout
from cpsolve._problems.statements import Answer, Statement


class LazyNames(Sequence[str]):
    """Names that are made when asked for, since most are never read."""

    def __init__(self, count: int, name: Callable[[int], str]) -> None:
        self._indices, self._name = range(count), name

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        chosen = self._indices[index]
        return list(map(self._name, chosen)) if isinstance(chosen, range) else self._name(chosen)

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)


def checked_names(names: Sequence[str] | None, size: int | None) -> Sequence[str] | None:
    if names is None:
        return None
    if isinstance(names, str) or not hasattr(names, "__len__"):
        raise TypeError(f"names must be a sequence of strings, got {names!r:.60}")
    if size is not None and len(names) != size:
        raise ValueError(f"names must have {size} entries, but it has {len(names)}")
    return names if isinstance(names, LazyNames) else list(names)


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(
            "problem must be an Equation, MCP, NCP, LCP, GCP, VI, GNEP, Contact or MPEC,"
            f" got {problem!r:.60}"
        )


def html_table(title: str, rows: Sequence[Sequence[Any]]) -> str:
    from html import escape  # its table of entities is slow to import

    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><caption>{escape(title)}</caption>{body}</table>"


def _unshared(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unshared(item) for key, item in value.items()}
    is_editable = isinstance(value, np.ndarray | list) or sp.issparse(value) or is_pandas(value)
    return value.copy() if is_editable else value


def _side(data: Mapping[str, Any], name: str, old: Any, absent: float) -> Any:
    if name in data:
        return absent if data[name] is None else data[name]
    return (
        float(old[0])
        if type(old) is np.ndarray and old.ndim == 1 and (old == old[0]).all()
        else old
    )


class Problem:
    """The base of all problems.

    Attributes
    ----------
    lb, ub
        The bounds on x.
    size
        The number of variables, or None if only the start will tell.
    names
        The names of the equations, or None.

    Notes
    -----
    Each solve reads the public attributes as they are by then, and checks those that were edited.

    A class of problems plugs in by these hooks. Only the first is required.

    - `_state` says what is to be solved.
    - `_take_edits` renews whatever was derived from attributes that have been edited since.
    - `_data` names what a `Solver` may change, and `_adopt` checks and takes it.
    - `_report` turns an answer into the fields of the result.
    - `_row_name`, `_column_name` and `_facts` give the words for messages.
    - `_layout` and `_flatten` restate a problem whose start is a dict of blocks.
    - `_detour`, if it is not None, takes the place of the solve: the problem goes through others.
      `_missed_condition` then holds a point to what its own statement leaves out.
    """

    _detour: Callable[..., Any] | None = None
    _data: tuple[str, ...] = "lb", "ub", "bounds"
    _fixed: tuple[tuple[Any, Any], ...] = ()
    _index: Labels | None = None  # of the variables, if an input has any
    _flattened: Any = None  # what names the entries, if the user's problem is in blocks
    _checked_bounds: tuple[Any, Any, int | None] = None, None, None

    bounds = OnlyArgument("set lb and ub")
    constraints = OnlyArgument("make a new problem")
    jac_sparsity = OnlyArgument("make a new problem")

    def __init__(self, lb: Any, ub: Any, size: int | None, names: Sequence[str] | None) -> None:
        self.lb: Any
        self.ub: Any
        if not (type(lb) in UNLABELLED and type(ub) in UNLABELLED):
            if isinstance(lb, dict) or isinstance(ub, dict):  # only the start will tell the shapes
                self.lb, self.ub, self.size, self.names = deepcopy(lb), deepcopy(ub), size, names
                return
            self._index = agreed_labels(agreed_labels(self._index, lb, "lb"), ub, "ub")
        self.lb, self.ub = checked_bounds(lb, ub, size)
        self.size = size or (self.lb.size if self.lb.size > 1 else None)
        self.names, self._checked_bounds = names, (self.lb, self.ub, self.size)

    def _take_edits(self) -> None:
        """Called before each use. It leaves the user's own arrays in place, for further edits."""

    def _twin(self) -> Self:
        """A copy with arrays of its own, so that an edit in place reaches only one of the two."""
        twin, (lb, ub, size) = copy(self), self._checked_bounds
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        vars(twin).update({name: _unshared(value) for name, value in public.items()})
        if self.lb is lb and self.ub is ub:
            twin._checked_bounds = twin.lb, twin.ub, size
        return twin

    def _with_data(self, data: Mapping[str, Any]) -> Self:
        """The same problem with some of its `_data` replaced. The two share all other arrays."""
        for name in data:
            if name not in self._data:
                raise TypeError(unknown(f"datum of this {type(self).__name__}:", name, self._data))
        self._take_edits()
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._adopt(data)
        return twin

    def _adopt(self, data: Mapping[str, Any]) -> None:
        if not data.keys().isdisjoint(Problem._data):
            self._adopt_bounds(data, self._settled_size())

    def _resized(self, size: int) -> Self:
        """The same problem in so many variables, if only its bounds tell their number."""
        if self._settled_size() is not None:
            return self
        twin = self._with_data({})
        twin.size = None
        twin._adopt_bounds({}, size)
        twin.names = None
        return twin

    def _settled_size(self) -> int | None:
        """The number of variables, unless other bounds may change it."""
        return self.size

    def _adopt_bounds(self, data: Mapping[str, Any], size: int | None) -> None:
        """A side that is left out serves another size too, if it is the same for all variables."""
        if "bounds" in data and ("lb" in data or "ub" in data):
            raise TypeError("give either bounds, or lb and ub")
        if "bounds" in data:
            sides = split_bounds(data["bounds"])
        else:
            sides = (
                _side(data, "lb", self.lb, -np.inf),
                _side(data, "ub", self.ub, np.inf),
            )
        before = self.size
        Problem.__init__(self, *sides, size, self.names)
        if self.size is None and before is not None and not isinstance(self.lb, dict):
            Problem.__init__(self, *sides, before, self.names)
        if before not in (None, self.size):
            self.names = None

    def _bounds(self) -> tuple[Vector, Vector, int | None]:
        """`lb`, `ub` and `size`, in the form that the constructor gives them."""
        lb, ub, size = self._checked_bounds
        if self.lb is lb and self.ub is ub and self.size == size:
            return self._checked_bounds
        if isinstance(self.lb, dict) or isinstance(self.ub, dict):
            raise TypeError("the bounds are given by block, so x0 must be a dict of the blocks")
        agreed_labels(agreed_labels(self._index, self.lb, "lb"), self.ub, "ub")
        lb, ub = checked_bounds(self.lb, self.ub, self.size)
        return lb, ub, self.size or (lb.size if lb.size > 1 else None)

    def fix(self, where: Any, value: Any) -> Self:
        """The same problem with one variable, or one block, held at a value.

        In a complementarity problem that drops the variable's row, as a numeraire does. The
        result's `summary` reports such a row if it is far from zero.

        Parameters
        ----------
        where
            An index or one of `names`, a list of those, a mask or a slice. With named blocks it is
            a block's name, or a tuple of that name and the labels or indices within it, such as
            ``("price", "oil")`` or ``("T", slice(None), -1)``.
        value
            Both bounds become this. For several variables it may be an array or a pandas object.

        Returns
        -------
        Problem
            A new one. This one stays as it is.

        Examples
        --------
        >>> from cpsolve import NCP, solve
        >>> market = NCP(lambda p: [1 - 2 * p[1] / p[0], 2 - p[0] / p[1]], names=["corn", "iron"])
        >>> solve(market.fix("iron", 1), [1, 1]).x.round(6)
        array([2., 1.])
        """
        if self._detour is not None:
            raise TypeError("fix this problem's variables in the model that it was read from")
        if isinstance(value, Mapping):
            raise TypeError("value cannot be a dict: give a pandas Series to fix by labels")
        if not is_pandas(value):
            value = as_real(value, "value")
        if not np.isfinite(as_real(value, "value")).all():
            raise ValueError(f"value must be finite, got {value}")
        twin = self._twin()
        twin._fixed = (*self._fixed, (where, _unshared(value)))
        return twin

    def _with_fixed(self, lb: Vector, ub: Vector) -> Box:
        lb, ub = lb.copy(), ub.copy()
        for where, value in self._fixed:
            places = self._places_of(where, lb.size)
            if np.size(value) not in (1, places.size):
                raise ValueError(f"fix got {np.size(value)} values for {places.size} variables")
            known = self._variable_labels()
            labels = [known[k] for k in places] if known else []
            if is_pandas(value) and value.ndim == 1 and set(value.index) == set(labels):
                value = value.loc[labels]
            lb[places] = ub[places] = np.ravel(value)
        return Box(lb, ub)

    def _variable_labels(self) -> list[Any]:
        return list(self._index.index_ if self._index else self.names or ())

    def _places_of(self, where: Any, size: int) -> Any:
        labels = self._variable_labels()

        def place(one: Any) -> Any:
            is_label = isinstance(one, Hashable) and not isinstance(one, bool) and one in labels
            return labels.index(one) if is_label else one

        chosen = [*map(place, where)] if isinstance(where, list) else place(where)
        try:
            if chosen is not None:
                return np.ravel(np.arange(size)[chosen])
        except IndexError:
            pass
        hint = ". Give several as a list" * isinstance(where, tuple)
        raise ValueError(f"fix got {where!r}, which is no variable of this problem{hint}")

    def _layout(self, blocks: Any) -> Layout:
        return Layout(blocks, "x0")

    def _labels_with(self, x0: Any) -> Labels | None:
        labels = self._index
        if not (type(self.lb) is type(self.ub) is np.ndarray):  # after an edit
            labels = agreed_labels(agreed_labels(labels, self.lb, "lb"), self.ub, "ub")
        return labels if type(x0) is np.ndarray else agreed_labels(labels, x0, "x0")

    def _box_and_start(self, x0: Any) -> tuple[Box, Vector]:
        """The bounds at full length, and the start projected onto them."""
        self._take_edits()
        lb, ub, size = self._bounds()
        if x0 is None:
            if size is None:
                raise ValueError("x0 is needed: the problem does not tell its number of variables")
            x = np.zeros(size)
        else:
            x = as_vector(x0, "x0")
            if size is not None and x.size != size:
                x = x.repeat(size) if np.ndim(x0) == 0 else as_vector(x, "x0", size)
            if x.size == 0:
                raise ValueError("x0 is empty")
            if max_norm(x) == np.inf:
                require_finite(x, "x0")
        box = Box(lb, ub) if lb.size == x.size else Box(lb.repeat(x.size), ub.repeat(x.size))
        if box.first_empty() >= 0:  # by an edit in place
            checked_bounds(lb, ub, size)
        box = self._with_fixed(box.lb, box.ub) if self._fixed else box
        return box, box.clip(x)

    def _state(self, x0: Any) -> Statement:
        """What is to be solved, from this start."""
        raise NotImplementedError

    def _start_at(self, solution: Any) -> Any:
        """The start that the solution of a related problem gives."""
        return np.ravel(solution)

    def _report(self, answer: Answer) -> dict[str, Any]:
        return {"x": answer.x, "fun": answer.fun}

    def _missed_condition(self, x: Vector, tolerance: Any) -> str | None:
        """Words for a condition that the statement leaves out, and that x does not meet."""
        return None

    def _flatten(self, blocks: Any) -> "Problem":
        """The same problem in one vector. `blocks` is the `Flattened` that asks."""
        raise TypeError(
            f"x0 may be a dict for an MCP, NCP, GCP, Equation, VI or GNEP, got {self!r:.60}"
        )

    def _row_name(self, row: int) -> str:
        if self.names is not None and row < len(self.names):
            return str(self.names[row])
        return self._flattened.row_name(row) if self._flattened else f"fun[{row}]"

    def _column_name(self, column: int) -> str:
        named = self._flattened and column < self._flattened.layout.size
        return self._flattened.layout.name_of(column) if named else f"x[{column}]"

    def _facts(self) -> dict[str, Any]:
        if blocks := [side for side in (self.lb, self.ub) if isinstance(side, dict)]:
            return {"bounded blocks": list({key: 0 for side in blocks for key in side})}
        lb, ub, size = self._bounds()
        if size is None:
            return {"lb": f"{lb[0]:g}", "ub": f"{ub[0]:g}"}
        return {"variables": size, "bounded": int((np.isfinite(lb) | np.isfinite(ub)).sum())}

    def __repr__(self) -> str:
        facts = ", ".join(f"{key}={value}" for key, value in self._facts().items())
        return f"<{type(self).__name__}: {facts}>"

    def _repr_html_(self) -> str:
        rows = list(self._facts().items())
        if self.names is not None:
            shown = [str(self.names[i]) for i in range(min(len(self.names), 10))]
            rows.append(("names", ", ".join(shown + ["..."] * (len(self.names) > 10))))
        return html_table(type(self).__name__, rows)
