"""What an experiment gives: tables and figures."""

from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from cpsolve._core.result import Result
from cpsolve.bench.runs import markdown

AS_PUBLISHED = {"stop": "system"}


class Table(NamedTuple):
    """`name` tells the manual's pages where it goes."""

    name: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def body(self) -> str:
        return markdown(self.header, self.rows)

    def __str__(self) -> str:
        return f"{self.caption}\n\n{self.body()}"


class Figure(NamedTuple):
    """`draw` fills a Matplotlib figure, and `name` is that of its file."""

    name: str
    draw: Callable[[Any], None]

    def saved(self, folder: Path) -> str:
        """Write it, and tell where, or why not."""
        if find_spec("matplotlib") is None:
            return f"The figure {self.name} needs Matplotlib, from the extra `plot`."
        from matplotlib.figure import Figure as Canvas

        self.draw(canvas := Canvas(figsize=(9, 3.6), layout="constrained"))
        folder.mkdir(parents=True, exist_ok=True)
        canvas.savefig(path := folder / f"{self.name}.png", dpi=90)
        return f"The figure {self.name} is in {path}."


# It takes the most starts for a game, and whether to show progress.
Experiment = Callable[[int | None, bool], Iterator[Table | Figure]]


def has_stopped(result: Result, tol: float) -> bool:
    """Whether the run is a success by its paper's test."""
    return result.history[-1].norm <= tol


def cell(result: Result, tol: float, text: Any) -> str:
    """F if the paper's test has failed, and the text with a star if only the verdict has."""
    return f"{text}{'' if result.success else '*'}" if has_stopped(result, tol) else "F"


def beside(labels: Sequence[str]) -> list[str]:
    """The headings of the paper's column and of ours, for each label."""
    return [heading for label in labels for heading in (f"{label}, paper", "ours")]
