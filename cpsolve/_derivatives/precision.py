"""Runs the user's JAX code in another precision than theirs, and leaves no trace of that.

JAX 0.10 to 0.12 remember what each NumPy array was converted to, by its identity and whatever the
precision was. After one `jit` in 32 bits, a function that reads such an array fails in 64, and the
other way round. So while the precision is ours, JAX is handed views, which have identities of their
own. It has no public hook for that. If its private one goes, the precision is merely switched.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any

import numpy as np

from cpsolve._derivatives.modes import float64, jax

_HOOK = "canonicalize_value"
_lock = RLock()  # the hook is global, although other threads lose nothing by it


@contextmanager
def in_precision(wide: bool) -> Iterator[None]:
    owner = sys.modules.get("jax._src.dtypes")
    if wide == jax.config.jax_enable_x64 or not hasattr(owner, _HOOK):
        with float64(wide):
            yield
        return
    with _lock, float64(wide):
        convert = getattr(owner, _HOOK)
        setattr(owner, _HOOK, _through_views(convert))
        try:
            yield
        finally:
            setattr(owner, _HOOK, convert)


def _through_views(convert: Callable[[Any], Any]) -> Callable[[Any], Any]:
    views: dict[int, tuple[Any, Any]] = {}  # one for each array, so that it stays one constant

    def converted(value: Any) -> Any:
        if type(value) is np.ndarray:
            _, value = views.setdefault(id(value), (value, value.view()))
        return convert(value)

    return converted
