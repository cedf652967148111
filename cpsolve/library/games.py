"""The collection of Dreves, Facchinei, Kanzow and Sagratella, as far as its data can be had."""

import re
from collections.abc import Callable
from functools import partial
from zlib import crc32

import numpy as np

from cpsolve.library import large_games, small_games
from cpsolve.library.entry import Entry, table

_GAMES = small_games.BUILDERS | large_games.BUILDERS
_COLLECTION = "Dreves, Facchinei, Kanzow and Sagratella, SIAM J. Optim. 21 (2011) 1082-1108"
_REBUILT = "reconstructed from public implementations, not from the paper"
_DOUBTS = {
    "A5": "an entry in the first player's rows may differ from the original",
    "A6": "signs were corrected to fit the published solution",
    **dict.fromkeys(
        ("A9a", "A9b", "A10a", "A10b", "A10d", "A10e", "A18"),
        "its numbers have one source and no published solution",
    ),
    "A10c": "its numbers have one source, in which an index was corrected",
    "Heu": "the one source is an unfinished draft, and two bounds are ours",
}


def _entry(name: str) -> Entry:
    game, (solution,) = _GAMES[name](), table("games", "solutions", name)
    starts = np.random.default_rng(crc32(name.encode())).uniform(0.1, 20, (20, solution.size))
    if name == "Spam-like":
        note = "not Spam: a look-alike of the same size, with generated data"
        return Entry(name, game, tuple(starts), "cpsolve", note, solution)
    note = "; ".join(filter(None, [_REBUILT, _DOUBTS.get(name)]))
    return Entry(name, game, tuple(starts), _COLLECTION, note, solution)


def builders() -> dict[str, Callable[[], Entry]]:
    ordered = sorted(_GAMES, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(2), name))
    return {name: partial(_entry, name) for name in ordered}
