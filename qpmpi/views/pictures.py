"""The kinds of picture of a field, and the results that each of them suits."""

import os

from matplotlib.axes import Axes

from qpmpi.field.analysis.measurements import Measurements
from qpmpi.views import balls, convergence, planes, profiles
from qpmpi.views.interface import entitle
from qpmpi.views.kinds import Kind
from qpmpi.views.style import drawing

_SQUARE = (6.0, 5.8)

KINDS: dict[str, Kind[Measurements]] = {
    "density": Kind(planes.draw_density, _SQUARE),
    "atoms": Kind(planes.draw_atoms, _SQUARE, lambda measured: len(measured.atoms), "atoms in view"),
    "patches": Kind(
        planes.draw_patches,
        _SQUARE,
        lambda measured: measured.patches.count > measured.patches.unrepeated,
        "a patch of atoms that repeats in view",
    ),
    "cells": Kind(
        planes.draw_cells, _SQUARE, lambda measured: len(measured.periods), "a period in the plane"
    ),
    "side": Kind(planes.draw_side, (6.0, 5.4)),
    "balls": Kind(
        balls.draw_balls,
        (9.0, 4.0),
        lambda measured: measured.tilt_period,
        "two crystals tilted about a lattice row",
    ),
    "profiles": Kind(profiles.draw_profiles, _SQUARE),
    "convergence": Kind(convergence.draw_convergence, _SQUARE),
}


def draw_picture(axes: Axes, measured: Measurements, kind: str) -> str:
    """Draw one picture with its title, and return its subject in words."""
    subject = KINDS[kind].draw(axes, measured)
    entitle(axes, measured.field, subject)
    return subject


def write_picture(measured: Measurements, kind: str, path: str | os.PathLike[str], dpi: int) -> str:
    with drawing(path, size=KINDS[kind].size, dpi=dpi) as figure:
        return draw_picture(figure.add_subplot(), measured, kind)
