"""Compiles a JAX function, unless an equal program has been compiled before."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from hashlib import sha256
from typing import Any

from cpsolve._derivatives.tracing import jax

MOST_PROGRAMS = 256


def executable(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """The function, compiled for arguments like these."""
    lowered = jax.jit(function, keep_unused=True).lower(*examples)
    key = _whole_program(lowered)
    slot = [] if key is None else _slot(key)
    if not slot:
        slot.append(lowered.compile())
    return slot[0]


@lru_cache(maxsize=MOST_PROGRAMS)
def _slot(key: Hashable) -> list[Any]:
    """The place for the executable of the program with this key."""
    return []


def _whole_program(lowered: Any) -> Hashable | None:
    """A key for all that an executable holds, or None if the program's text leaves something out.

    The text does not tell one Python callback from another. And JAX 0.12 turns large constants
    into further inputs, whose values the executable keeps to itself.
    """
    text = lowered.as_text()
    inputs, input_tree = jax.tree.flatten(lowered.args_info)
    functions = lowered.compiler_ir().body.operations
    main = next(each for each in functions if each.attributes["sym_name"].value == "main")
    if "callback" in text or len(main.arguments) != len(inputs):
        return None
    types = tuple(each.dtype for each in inputs)  # in the text, a random key is two integers
    device = jax.config.jax_default_device
    return sha256(text.encode()).digest(), input_tree, lowered.out_tree, types, device
