"""Published test problems, with their starts, solutions and sources.

Examples
--------
>>> from cpsolve import library, solve
>>> entry = library.get("josephy")
>>> solve(entry.problem, entry.starts[1]).x.round(4)
array([1.2247, 0.    , 0.    , 0.5   ])
"""

from cpsolve._base.inputs import unknown
from cpsolve.library import academic, economies, equations, games, grids, leaders, markets
from cpsolve.library.chemistry import distillation_column, reactive_flow
from cpsolve.library.circuits import transistor_adder
from cpsolve.library.engineering import basket_option, elastic_contact, power_grid
from cpsolve.library.entry import Entry
from cpsolve.library.grids import bearing, bratu, obstacle, torsion
from cpsolve.library.leaders import toll_design
from cpsolve.library.networks import gas_market, quadratic_program, spatial_market, traffic
from cpsolve.library.piles import sphere_pile
from cpsolve.library.trajectories import trajectory_game

__all__ = [
    "MPECS",
    "SUITES",
    "Entry",
    "basket_option",
    "bearing",
    "bratu",
    "distillation_column",
    "elastic_contact",
    "gas_market",
    "get",
    "names",
    "obstacle",
    "power_grid",
    "quadratic_program",
    "reactive_flow",
    "spatial_market",
    "sphere_pile",
    "toll_design",
    "torsion",
    "traffic",
    "trajectory_game",
    "transistor_adder",
]

_GAMES = games.builders()
_SUITES = {
    "classic": economies.builders() | markets.builders() | academic.builders() | grids.builders(),
    "games": {name: build for name, build in _GAMES.items() if name != "Spam-like"},
    "large-games": {"Spam-like": _GAMES["Spam-like"]},
    "equations": equations.builders(),
}
_ALL = {name: build for suite in _SUITES.values() for name, build in suite.items()}
SUITES = tuple(_SUITES)
# Only `solve` takes these, so they are in no suite.
_MPECS = leaders.builders()
MPECS = tuple(_MPECS)


def names(suite: str | None = None) -> list[str]:
    """The names of all problems, or of those in one of the `SUITES`.

    Parameters
    ----------
    suite
        One of `SUITES`, or None for all.

    Returns
    -------
    list of str

    Examples
    --------
    >>> "kojshin" in names("classic")
    True
    """
    if suite is not None and suite not in _SUITES:
        raise ValueError(unknown("suite", suite, SUITES))
    return list(_ALL if suite is None else _SUITES[suite])


def get(name: str) -> Entry:
    """Build the problem of that name.

    Parameters
    ----------
    name
        One of `names`, or of `MPECS`.

    Returns
    -------
    Entry

    Examples
    --------
    >>> get("kojshin").starts[0].size
    4
    """
    builders = _ALL | _MPECS
    if name not in builders:
        raise ValueError(unknown("problem", name, builders))
    return builders[name]()
