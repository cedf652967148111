"""JAX's strict and debugging modes, which hold for the user's function and not for our own work.

The function is traced in the caller's modes, so they check it as usual. But a solve copies NumPy's
arrays to the device, has infinite bounds, and meets NaN at trial points. None of that is a slip.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from cpsolve._base.extras import require

jax = require("jax", "jax")
float64 = (jax if hasattr(jax, "enable_x64") else require("jax.experimental", "jax")).enable_x64

# For each mode, the value that switches it off.
_LENIENT = {
    "debug_infs": False,
    "debug_nans": False,
    "disable_jit": False,
    "numpy_dtype_promotion": "standard",
    "numpy_rank_promotion": "allow",
    "transfer_guard_device_to_host": "allow",
    "transfer_guard_host_to_device": "allow",
}
_SETTINGS = [(f"jax_{mode}", mode, off) for mode, off in _LENIENT.items()]


def own_modes(wide: bool | None = None) -> AbstractContextManager[Any]:
    """Switches those modes off, and sets the precision if `wide` is given."""
    config = jax.config
    precision = float64(config.jax_enable_x64 if wide is None else wide)
    switched_on = [
        mode for name, mode, off in _SETTINGS if getattr(config, name) not in (None, off)
    ]
    # Every evaluation comes through here, and seldom is any mode on.
    return _without(switched_on, precision) if switched_on else precision


@contextmanager
def _without(modes: list[str], precision: AbstractContextManager[Any]) -> Iterator[None]:
    with precision, ExitStack() as stack:
        for mode in modes:
            stack.enter_context(getattr(jax, mode)(_LENIENT[mode]))
        yield
