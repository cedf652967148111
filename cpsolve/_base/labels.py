"""The labels of pandas objects. Arrays go by position, so labels must not say otherwise."""

from typing import Any, NamedTuple


class Labels(NamedTuple):
    """A pandas index, and the name of the input that has it."""

    source: str
    index_: Any


def is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "axes")


def agreed_labels(known: Labels | None, value: Any, name: str, axis: int = 0) -> Labels | None:
    """The labels that are known, or else the value's own. They must not contradict each other."""
    if not is_pandas(value):
        return known
    index = value.axes[axis]
    if known is None:
        return Labels(name, index)
    if not index.equals(known.index_):
        places = {label: place for place, label in enumerate(known.index_)}
        for place, (label, other) in enumerate(zip(index, known.index_, strict=False)):
            if label != other and label in places:
                raise ValueError(
                    f"the label {label!r} is at position {place} in {name}, but at "
                    f"{places[label]} in {known.source}: put them in one order, with `reindex`"
                )
    return known
