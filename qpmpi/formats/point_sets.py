"""A PCPS or a cut-and-project set as CSV or extended XYZ, by the ending of the file's name."""

import os

import numpy as np

from qpmpi.arrays import Floats, Integers
from qpmpi.case.arguments import PathLike
from qpmpi.errors import InputError
from qpmpi.formats.xyz import write_csv, write_xyz
from qpmpi.tilings.pcps import PairLattice, Pcps


def point_format(path: PathLike) -> str:
    """Either "csv" or "xyz", by a file name's ending."""
    ending = os.path.splitext(path)[1].lower()
    if ending not in (".csv", ".xyz", ".extxyz"):
        raise InputError("is not the name of a file of points", "end it with .csv or .xyz", key=path)
    return ending[-3:]


def write_pcps(
    path: PathLike,
    lattice: PairLattice,
    found: Pcps,
    heads: Integers | None,
    *,
    epsilon: float,
    size: float,
    centre: Floats,
) -> None:
    """Each point has its misfit, the sites and places of its pair of atoms, and its head if it has one."""
    columns, pairs, (y, z) = {"misfit": found.misfits}, found.atoms, found.points.T
    for index, (side, crystal) in enumerate((("left", lattice.left), ("right", lattice.right))):
        columns[f"{side}_site"] = np.array(crystal.labels, dtype=object)[found.sites[:, index]]
        columns |= {f"{side}_{axis}": row for axis, row in zip("xyz", pairs[:, index].T, strict=True)}
    if heads is not None:
        columns["head"] = heads
    if point_format(path) == "csv":
        write_csv(path, {"y": y, "z": z} | columns)
        return
    write_xyz(
        path,
        np.column_stack([np.zeros(len(y)), y, z]),
        columns=columns,
        cell=np.diag([lattice.spacing, size, size]),
        info={"Origin": [-lattice.spacing / 2, *(centre - size / 2)], "epsilon": epsilon},
    )


def write_model_set(path: PathLike, points: Floats, internal: Floats, indices: Integers) -> None:
    parts = {"physical": points, "internal": internal, "index": indices}
    if point_format(path) == "csv":
        write_csv(path, {f"{name}_{i}": row for name in parts for i, row in enumerate(parts[name].T, 1)})
    elif (spare := 3 - points.shape[1]) >= 0:
        write_xyz(path, np.pad(parts.pop("physical"), [(0, 0), (0, spare)]), columns=parts)
    else:
        raise InputError("XYZ holds three dimensions at most", "end the name with .csv", key=path)
