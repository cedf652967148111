"""The papers' experiments, with our figures beside theirs. Each counts as its paper does."""

from cpsolve.bench.papers import dirkse_ferris, ferris_lucidi, fischer, izmailov, pieraccini
from cpsolve.bench.papers.dirkse_ferris import solve_as_in_path_paper
from cpsolve.bench.papers.ferris_lucidi import solve_as_ferris_and_lucidi
from cpsolve.bench.papers.izmailov import GAME_METHODS, game_failures, game_seconds
from cpsolve.bench.papers.pieraccini import counts_as_pieraccini
from cpsolve.bench.papers.report import Experiment, Figure, Table

__all__ = [
    "EXPERIMENTS",
    "GAME_METHODS",
    "Figure",
    "Table",
    "counts_as_pieraccini",
    "game_failures",
    "game_seconds",
    "solve_as_ferris_and_lucidi",
    "solve_as_in_path_paper",
]

EXPERIMENTS: dict[str, tuple[str, Experiment]] = {
    "path": ("Dirkse and Ferris", dirkse_ferris.tables),
    "ferris-lucidi": ("Ferris and Lucidi", ferris_lucidi.tables),
    "hybrid": ("Pieraccini", pieraccini.tables),
    "lp-newton": ("Fischer, Herrich, Izmailov and Solodov", fischer.comparison),
    "games": ("Izmailov, Uskov and Yan", izmailov.comparison),
    "sweeps": ("Izmailov, Uskov and Yan: sigma and theta", izmailov.sweeps),
    "escape": ("The selector `escape`", izmailov.escapes),
    "back-ends": ("The back ends of qpsolvers", izmailov.back_ends),
}
