"""Attributes whose edits could not reach a solve, and which therefore refuse them."""

from typing import Any


class SetOnce:
    """An attribute that keeps its first value. `advice` tells what to do instead."""

    def __init__(self, advice: str) -> None:
        self._advice = advice

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, holder: Any, owner: type | None = None) -> Any:
        if holder is None or self._name not in vars(holder):
            raise AttributeError(f"there is no attribute {self._name!r}")
        return vars(holder)[self._name]

    def __set__(self, holder: Any, value: Any) -> None:
        if vars(holder).setdefault(self._name, value) is not value:
            self._refuse()

    def _refuse(self) -> None:
        raise AttributeError(f"{self._name} cannot be set: {self._advice}")


class OnlyArgument(SetOnce):
    """The name of a constructor's argument that is no attribute. A user's subclass may use it."""

    def __set__(self, holder: Any, value: Any) -> None:
        if type(holder).__module__.startswith("cpsolve."):
            self._refuse()
        vars(holder)[self._name] = value
