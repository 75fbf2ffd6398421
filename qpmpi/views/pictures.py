"""The kinds of picture, and the results that each of them suits."""

import os
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.axes import Axes

from qpmpi.errors import InputError
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.views import balls, convergence, maps, profiles
from qpmpi.views.interface import entitle
from qpmpi.views.style import drawing


class Kind(NamedTuple):
    draw: Callable[[Axes, Measurements], str]
    size: tuple[float, float] = (6.0, 5.8)  # inches
    applies: Callable[[Measurements], object] = lambda measured: True
    needs: str = ""


KINDS = {
    "density": Kind(maps.draw_density),
    "atoms": Kind(maps.draw_atoms, applies=lambda measured: len(measured.atoms), needs="atoms in view"),
    "patches": Kind(
        maps.draw_patches,
        applies=lambda measured: measured.patches.count > measured.patches.unrepeated,
        needs="a patch of atoms that repeats in view",
    ),
    "cells": Kind(
        maps.draw_cells, applies=lambda measured: len(measured.periods), needs="a period in the plane"
    ),
    "side": Kind(maps.draw_side, (6.0, 5.4)),
    "balls": Kind(
        balls.draw_balls,
        (9.0, 4.0),
        lambda measured: measured.tilt_period,
        "two crystals tilted about a lattice row",
    ),
    "profiles": Kind(profiles.draw_profiles),
    "convergence": Kind(convergence.draw_convergence),
}


def check_applies(measured: Measurements, kind: str) -> None:
    if not KINDS[kind].applies(measured):
        cause = f"'{kind}' needs {KINDS[kind].needs}, which this result lacks"
        raise InputError(cause, "leave it out", key="kind")


def draw_picture(axes: Axes, measured: Measurements, kind: str) -> str:
    """Draw one picture with its title, and return its subject in words."""
    subject = KINDS[kind].draw(axes, measured)
    entitle(axes, measured.field, subject)
    return subject


def write_picture(measured: Measurements, kind: str, path: str | os.PathLike[str], dpi: int) -> str:
    with drawing(path, size=KINDS[kind].size, dpi=dpi) as figure:
        return draw_picture(figure.add_subplot(), measured, kind)
