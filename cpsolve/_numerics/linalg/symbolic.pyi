from typing import Any

from cpsolve._base.arrays import Indices

def arrange(
    starts: Indices, neighbours: Indices, order: Indices, firsts: Indices
) -> tuple[Indices, Indices, Indices]: ...
def front_rows(
    starts: Indices, neighbours: Indices, order: Indices, firsts: Indices, places: Indices
) -> tuple[Indices, Indices, Indices]: ...
def entry_slots(starts: Indices, columns: Indices, plan: Any) -> Indices | None: ...
