"""The HDF5 files of FCLIB, the collection of frictional contact problems (Acary et al., 2014).

A matrix is a group with its shape `m` and `n`, its values `x`, and indices `i` and `p`. Its `nz` is
-1 for compressed columns, -2 for compressed rows, and otherwise the number of triplets. The header
fclib.h puts a triplet's row in `p`, but Siconos writes it in `i`, as CSparse does. We follow
Siconos, unless only the other way fits the shape.

A few bytes of HDF5 can declare a dataset of any size, so each size is checked before it is read.
"""

from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import dense, require_dense_fits, scaled
from cpsolve._base.extras import require

BY_COLUMNS, BY_ROWS = -1, -2
ROLLING_DIMENSION = 5  # three rows for the force, and two for the rolling torque
MOST_INFLATION = 1100  # bytes read for each byte stored; deflate cannot exceed 1032
FREE_BYTES = 2**24  # so that a small dataset may be left at its fill value
REDUNDANT, MISFIT = 1e-13, 1e-7  # a singular value of R that is rounding, and an error that is none
_DAMAGE = OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError, OverflowError


def read_fclib(path: str | PathLike[str]) -> dict[str, Any]:
    """The arguments of `Contact`, or those of `Contact.from_bodies`."""
    h5py = require("h5py", "hdf5")
    with open(path, "rb") as stream:
        try:
            with h5py.File(stream) as file:
                return _problem(file)
        except _DAMAGE as error:
            reason = error.args[0] if error.args else error
            raise ValueError(f"{path} cannot be read as a file of FCLIB: {reason}") from None


def _problem(file: Any) -> dict[str, Any]:
    group, is_local = _problem_group(file)
    dimension, contacts = _integer(group, "spacedim"), _dataset(group, "vectors/mu").size
    if dimension == ROLLING_DIMENSION or "vectors/mu_r" in group:
        raise ValueError("it has rolling friction, which a Contact does not take")
    free = "q" if is_local else "w"
    rows = _dataset(group, f"vectors/{free}", width=dimension).size
    if rows != dimension * contacts:
        raise ValueError(f"{rows} rows do not fit {contacts} contacts in {dimension} dimensions")
    if is_local:
        W = _matrix(group, "W", (rows, rows))
        # W need not be symmetric, and a 2 x 2 one has too few entries to show a way of storing.
        parts = {"W": _completed(W) if rows > 2 else W}
    else:
        height = _dataset(group, "vectors/f").size
        M, H = _matrix(group, "M", (height, height)), _matrix(group, "H", (height, rows))
        parts = {"M": _completed(M), "H": H, "f": _read(group["vectors/f"])}
    parts |= {name: _read(group[f"vectors/{name}"]) for name in (free, "mu")}
    if not is_local and "G" in group:
        b = _read(_dataset(group, "vectors/b"))
        parts["joints"] = _matrix(group, "G", (height, b.size)), b
    elif is_local and "V" in group:
        s = _read(_dataset(group, "vectors/s"))
        V, R = _matrix(group, "V", (rows, s.size)), _matrix(group, "R", (s.size, s.size))
        parts["W"], parts["q"] = _eliminated(parts["W"], parts["q"], V, _completed(R), s)
    return parts


def _eliminated(W: Any, q: Any, V: Any, R: Any, s: Any) -> tuple[Any, Any]:
    """W and q without the l of ``u = W r + V l + q`` and ``V' r + R l + s = 0``.

    Redundant joints make R singular, so l is found by least squares, and then checked.
    """
    touched = np.flatnonzero(np.diff(V.indptr))
    require_dense_fits(s.size, s.size + touched.size, "store it as a global problem")
    units = np.where(R.diagonal() > 0, R.diagonal(), 1) ** -0.5
    R, V = dense(scaled(R, units, units)), dense(V[touched]) * units
    given = np.column_stack([V.T, units * s])
    if not (np.isfinite(R).all() and np.isfinite(given).all()):
        raise ValueError("V, R and s must be finite")
    found = np.linalg.lstsq(R, given, rcond=REDUNDANT)[0]
    if (np.abs(R @ found - given) > MISFIT * np.abs(given).max(axis=0, initial=0)).any():
        raise ValueError("its equality constraints cannot be met for all impulses")
    spread = sp.eye_array(W.shape[0], format="csc")[:, touched]
    change = V @ found
    return W - spread @ sp.csr_array(change[:, :-1]) @ spread.T, q - spread @ change[:, -1]


def _problem_group(file: Any) -> tuple[Any, bool]:
    """The group that holds the problem, and whether that is a local one."""
    for name in ("fclib_local", "fclib_global"):
        if isinstance(group := file.get(name), require("h5py", "hdf5").Group):
            return group, name == "fclib_local"
    if "fclib_global_rolling" in file or "fclib_local_rolling" in file:
        raise ValueError("it has rolling friction, which a Contact does not take")
    raise ValueError("it has neither the group fclib_local nor fclib_global")


def _dataset(group: Any, name: str, kinds: str = "fiu", width: int | None = None) -> Any:
    """A vector of numbers, or a table of them with `width` columns. It is not read yet."""
    if (dataset := group.get(name)) is None:
        raise ValueError(f"{name} is missing")
    if not isinstance(dataset, require("h5py", "hdf5").Dataset) or dataset.dtype.kind not in kinds:
        raise ValueError(f"{name} does not hold {'numbers' if 'f' in kinds else 'integers'}")
    if dataset.shape is None:
        raise ValueError(f"{name} is empty")
    if dataset.size != max(dataset.shape, default=1) and dataset.shape[1:] != (width,):
        raise ValueError(f"{name} must be a vector, but its shape is {dataset.shape}")
    return dataset


def _read(dataset: Any, count: int | None = None) -> Any:
    """The first `count` entries of a vector, or all."""
    count = dataset.size if count is None else count
    if count * dataset.dtype.itemsize > FREE_BYTES + MOST_INFLATION * dataset.id.get_storage_size():
        raise ValueError(f"{dataset.name} declares {count} entries, which the file does not hold")
    return np.ravel(dataset[(slice(count),) * dataset.ndim])


def _integer(group: Any, name: str) -> int:
    if (dataset := _dataset(group, name, "iu")).size != 1:
        raise ValueError(f"{name} is not one number")
    return int(_read(dataset)[0])


def _matrix(group: Any, name: str, shape: tuple[int, int]) -> Any:
    m, n, nz = (_integer(group, f"{name}/{key}") for key in ("m", "n", "nz"))
    if (m, n) != shape:
        raise ValueError(f"{name} must have the shape {shape}, but it has {(m, n)}")
    if max(shape) * 8 > FREE_BYTES + MOST_INFLATION * group.file.id.get_filesize():
        raise ValueError(f"{name} declares the shape {shape}, which the file cannot fill")
    i, p, x = (_dataset(group, f"{name}/{key}", "fiu" if key == "x" else "iu") for key in "ipx")
    if nz >= 0:
        count, starts = nz, None
    elif nz in (BY_COLUMNS, BY_ROWS):
        starts = _starts(p, n if nz == BY_COLUMNS else m, x.size, name)
        count = int(starts[-1])
    else:
        raise ValueError(f"{name} has the unknown storage {nz}")
    if min(i.size, x.size) < count or p.size < nz:
        raise ValueError(f"{name} has fewer entries than it says")
    i, x = _read(i, count), _read(x, count).astype(float)
    p = _read(p, count) if starts is None else np.arange(starts.size - 1).repeat(np.diff(starts))
    for rows, columns in {BY_COLUMNS: [(i, p)], BY_ROWS: [(p, i)]}.get(nz, [(i, p), (p, i)]):
        if ((rows >= 0) & (rows < m) & (columns >= 0) & (columns < n)).all():
            return sp.csr_array((x, (rows, columns)), shape=shape)
    raise ValueError(f"{name} has an index outside its shape")


def _starts(pointers: Any, lines: int, entries: int, name: str) -> Any:
    """Where each compressed row or column begins, and where the last one ends."""
    if pointers.size > lines:
        starts = _read(pointers, lines + 1).astype(np.int64)
        if starts[0] == 0 and (starts[1:] >= starts[:-1]).all() and starts[-1] <= entries:
            return starts
    raise ValueError(f"the pointers of {name} are damaged")


def _completed(matrix: Any) -> Any:
    """The symmetric matrix of which one triangle is stored, as by LMGC90. Any other is kept."""
    below, above = sp.tril(matrix, -1), sp.triu(matrix, 1)
    if bool(below.count_nonzero()) == bool(above.count_nonzero()):
        return matrix
    return sp.csr_array(matrix + below.T + above.T)
