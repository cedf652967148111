"""Boxes and polyhedra."""

from importlib.util import find_spec

if find_spec("cpsolve._sets.box") is None:
    raise ImportError(
        "cpsolve was imported from a source folder whose kernels are not compiled: "
        "run `pip install -e .` there, or start Python in another folder"
    )
