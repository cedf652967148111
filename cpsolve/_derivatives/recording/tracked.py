"""The types that a function sees in place of arrays and floats.

A `Tracked` array holds one complex array, with the values as its real parts and their nodes as the
imaginary parts. So NumPy itself moves values and nodes together, by its own rules for views. It
also sorts and compares them rightly, since it orders complex numbers by their real parts.
"""

import operator
import sys
from collections.abc import Callable, Iterator
from itertools import repeat
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from cpsolve._base.arrays import Vector
from cpsolve._base.inputs import FLOAT
from cpsolve._derivatives.recording.slopes import SLOPES
from cpsolve._derivatives.recording.tape import Tape

Handler = Callable[..., Any]
_Operators: Any = NDArrayOperatorsMixin  # so that our types pass for arrays with a type checker too
FUNCTIONS: dict[Any, Handler] = {}  # by NumPy's function
UFUNC_METHODS: dict[str, Handler] = {}  # by name, such as "reduce"
SPARSE_MATRICES = "scipy.sparse._"
TO_PLAIN = "A number that depends on the variables is turned into a plain number"

# Methods that do what NumPy's function of that name does.
METHODS = """all any argmax argmin argpartition argsort clip conj conjugate cumprod cumsum
diagonal dot max mean min nonzero prod ptp ravel repeat round searchsorted squeeze std sum swapaxes
take trace var put""".split()  # noqa: SIM905


def implements(*names: str) -> Callable[[Handler], Handler]:
    """Let the function stand for those of NumPy's, as far as this version has them."""

    def register(handler: Handler) -> Handler:
        FUNCTIONS.update(dict.fromkeys(numpy_functions(*names), handler))
        return handler

    return register


def numpy_functions(*names: str) -> Iterator[Any]:
    for name in names:
        module, _, last = name.rpartition(".")
        owner = operator.attrgetter(module)(np) if module else np
        if function := getattr(owner, last, None):
            yield function


class Dispatching:
    """Takes NumPy's operations over."""

    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return UFUNC_METHODS[method](ufunc, *inputs, **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        """What has no handler runs NumPy's own code, on the arrays that `__array__` gives."""
        if handler := FUNCTIONS.get(function) or getattr(function, "_implementation", None):
            return handler(*args, **options)
        made = function(*args, **options)  # as by ``np.zeros(n, like=self)``
        return np.full_like(self, made, made.dtype, shape=made.shape)


class Boxed(Dispatching, np.ndarray):
    """An array of `Scalar` objects, which leads back to a `Tracked` one unless it is stripped."""


class Namespace:
    """NumPy, with an `asarray` that leaves the derivatives in place."""

    def __getattr__(self, name: str) -> Any:
        return FUNCTIONS[np.asarray] if name == "asarray" else getattr(np, name)


class Recorded(Dispatching, _Operators):
    """What arrays and numbers have in common, the real ones and the complex."""

    __slots__ = ()
    __array_priority__ = __pandas_priority__ = 5000  # so that their operators leave it to ours
    __hash__: Any = None
    tape: Tape
    value: Any  # the plain array or number

    shape = property(lambda self: self.value.shape)
    ndim = property(lambda self: self.value.ndim)
    size = property(lambda self: self.value.size)
    dtype = property(lambda self: self.value.dtype)
    T = property(np.transpose)
    mT = property(lambda self: np.swapaxes(self, -1, -2))

    def __array_namespace__(self, api_version: Any = None) -> Namespace:
        return Namespace()

    def __bool__(self) -> bool:
        self.tape.has_branched = True
        return bool(self.value)

    def __int__(self) -> int:
        return int(self.value)

    def __repr__(self) -> str:
        return repr(self.value)

    def __str__(self) -> str:
        return str(self.value)

    def __format__(self, form: str) -> str:
        return format(self.value, form)

    def __copy__(self, memo: Any = None) -> Any:
        return np.copy(self)

    __deepcopy__ = __copy__

    def copy(self, order: Any = "C") -> Any:
        return np.copy(self, order)

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape, **options)

    def transpose(self, *axes: Any) -> Any:
        return np.transpose(self, axes[0] if len(axes) == 1 else (axes or None))

    def flatten(self, order: Any = "C") -> Any:
        return np.ravel(self, order).copy()

    def astype(self, dtype: Any, copy: bool = True, **options: Any) -> Any:
        return FUNCTIONS[np.array](self, dtype, copy=copy or None)

    def item(self, *index: Any) -> Any:
        self.value.item(*index)  # for its errors
        place = index[0] if len(index) == 1 else (index or 0)
        return self[place] if type(place) is tuple else self.flatten()[place]

    def tolist(self) -> Any:
        return [part.tolist() for part in self] if self.ndim else self

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *args: Any, **options: Any) -> None:
        self.fill(np.sort(self, *args, **options))


def as_method(function: Handler) -> Handler:
    return lambda self, *args, **options: function(self, *args, **options)


for _name in METHODS:
    setattr(Recorded, _name, as_method(getattr(np, _name)))


class RealRecorded(Recorded):
    __slots__ = ()
    packed: Vector
    real = property(lambda self: self)
    imag = property(np.zeros_like)

    def is_constant(self) -> bool:
        return not (self.tape.is_open and self.packed.imag.any())

    def __float__(self) -> float:
        if not self.is_constant():
            raise self.tape.refuse(TO_PLAIN)
        return float(self.value)


class Tracked(RealRecorded):
    """An array of floats with at least one axis."""

    __slots__ = ("packed", "tape")

    def __init__(self, tape: Tape, packed: Vector) -> None:
        self.tape, self.packed = tape, packed

    value = property(lambda self: self.packed.real)
    shape = property(lambda self: self.packed.shape)
    ndim = property(lambda self: self.packed.ndim)

    @property
    def flat(self) -> "Tracked":
        packed = self.packed.reshape(-1)
        packed.flags.writeable &= self.packed.flags.c_contiguous  # or else it may be a copy
        return Tracked(self.tape, packed)

    def __len__(self) -> int:
        return len(self.packed)

    def __iter__(self) -> Iterator[Any]:
        if self.packed.ndim == 1:
            return map(self.__getitem__, range(len(self.packed)))
        return map(Tracked, repeat(self.tape), self.packed)

    def __contains__(self, number: Any) -> bool:
        return bool((self == number).any())

    def __getitem__(self, key: Any) -> Any:
        return unpacked(self.tape, self.packed[key])

    def __setitem__(self, key: Any, value: Any) -> None:
        if type(value) is Scalar and value.tape is self.tape:
            self.packed[key] = complex(value.value, value.node)
            return
        value = FUNCTIONS[np.asarray](value)
        if not isinstance(value, Recorded):
            self.packed[key] = value.real
        elif value.tape is self.tape:
            self.packed[key] = value.real.packed
        else:
            raise value.tape.refuse("An array from an earlier call is written to")

    def view(self) -> "Tracked":
        return self[...]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Vector:
        if not self.tape.is_open:
            return np.array(self.value, dtype)
        if dtype is not None and np.dtype(dtype).kind != "O":
            if np.dtype(dtype).kind in "biu" or self.is_constant():
                return self.value.astype(dtype)
            raise self.tape.refuse(TO_PLAIN)
        if is_called_from(SPARSE_MATRICES):
            return in_one_box(self)
        values = self.value.flat
        nodes = self.packed.imag.astype(int).ravel().tolist()
        scalars = np.fromiter(map(Scalar, repeat(self.tape), values, nodes), object, len(nodes))
        return scalars.reshape(self.shape).view(Boxed)


def is_called_from(package: str) -> bool:
    """Whether the caller of the function that asks is in a module whose name begins so."""
    frame = sys._getframe(2)
    if package == SPARSE_MATRICES and frame.f_code.co_name == "dot":
        return False  # the `dot` of a COO array only looks at its operand, and then takes `@`
    return str(frame.f_globals.get("__name__")).startswith(package)


def in_one_box(array: Any) -> Vector:
    """SciPy's matrices leave a product to the other operand only if that seems to be no array."""
    box = np.empty((), object)
    box[()] = array
    return box


class Scalar(RealRecorded):
    """A float. Python's loops meet these, so their arithmetic takes a short way."""

    __slots__ = ("node", "tape", "value")
    __iter__: Any = None
    shape, ndim, size, dtype = (), 0, 1, FLOAT

    def __init__(self, tape: Tape, value: np.float64, node: int) -> None:
        self.tape, self.value, self.node = tape, value, node

    packed = property(lambda self: np.array(complex(self.value, self.node)))

    def __getitem__(self, key: Any) -> Any:
        return unpacked(self.tape, self.packed[key])

    def __neg__(self) -> "Scalar":
        return Scalar(self.tape, -self.value, self.tape.add_node(self.node, -1.0, 0, 0.0))

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.value, digits)

    def __floor__(self) -> int:
        return int(np.floor(self.value))

    def __ceil__(self) -> int:
        return int(np.ceil(self.value))

    __trunc__ = Recorded.__int__


def unpacked(tape: Tape, packed: Any) -> Any:
    """The array or the number."""
    if packed.ndim:
        return Tracked(tape, packed)
    packed = packed[()]
    return Scalar(tape, packed.real, int(packed.imag))


def _arithmetic(ufunc: np.ufunc, operate: Handler) -> tuple[Handler, Handler]:
    """An operator of `Scalar` and its reflection, such as ``__add__`` and ``__radd__``."""
    in_first, in_second = SLOPES[ufunc]

    def forward(self: Scalar, other: Any) -> Any:
        tape, a = self.tape, self.value
        if tape.is_second_order:
            return ufunc(self, other)
        if type(other) is Scalar and other.tape is tape:
            b = other.value
            y = operate(a, b)
            node = tape.add_node(self.node, in_first(y, a, b), other.node, in_second(y, a, b))
        elif isinstance(other, float | int):
            if other != other:  # pandas skips only a plain NaN as missing
                return np.float64(other)
            y = operate(a, other)
            node = tape.add_node(self.node, in_first(y, a, other), 0, 0.0)
        else:
            return np.nan if other is None else ufunc(self, other)  # a gap that pandas has left
        return Scalar(tape, y, node)

    def reflected(self: Scalar, other: Any) -> Any:
        tape, b = self.tape, self.value
        if tape.is_second_order or not isinstance(other, float | int):
            return ufunc(other, self)
        if other != other:
            return np.float64(other)
        y = operate(other, b)
        return Scalar(tape, y, tape.add_node(self.node, in_second(y, other, b), 0, 0.0))

    return forward, reflected


def _comparison(operate: Handler) -> Handler:
    def compare(self: Scalar, other: Any) -> Any:
        self.tape.has_branched = True
        return operate(self.value, other.value if type(other) is Scalar else other)

    return compare


for _name, _ufunc in zip(
    ("add", "sub", "mul", "truediv", "pow"),
    (np.add, np.subtract, np.multiply, np.divide, np.power),
    strict=True,
):
    _forward, _reflected = _arithmetic(_ufunc, getattr(operator, _name))
    for _prefix, _method in (("", _forward), ("i", _forward), ("r", _reflected)):
        setattr(Scalar, f"__{_prefix}{_name}__", _method)
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Scalar, f"__{_name}__", _comparison(getattr(operator, _name)))
# On an array of objects, a ufunc such as np.exp calls each entry's method of that name.
for _name in ("rint", *(ufunc.__name__ for ufunc in SLOPES)):
    if isinstance(getattr(np, _name, None), np.ufunc):
        setattr(Scalar, _name, as_method(getattr(np, _name)))
Real.register(Scalar)
