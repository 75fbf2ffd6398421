"""The kinds of picture, and the results that each of them suits."""

import os
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from qpmpi.analysis.measurements import Measurements
from qpmpi.views import balls, curves, maps
from qpmpi.views.style import drawing, headline


class Kind(NamedTuple):
    draw: Callable[[Figure, Measurements], str]
    size: tuple[float, float] = (6.0, 5.4)  # inches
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
    "side": Kind(maps.draw_side),
    "balls": Kind(
        balls.draw_balls,
        (9.0, 3.8),
        lambda measured: measured.tilt_period,
        "two crystals tilted about a lattice row",
    ),
    "profiles": Kind(curves.draw_profiles),
    "convergence": Kind(curves.draw_convergence),
}


def draw(measured: Measurements, kind: str, path: str | os.PathLike[str], dpi: int) -> str:
    """Write one picture, and return its subject in words."""
    with drawing(path, size=KINDS[kind].size, dpi=dpi) as figure:
        subject = KINDS[kind].draw(figure, measured)
        headline(figure, measured.field.name, subject, converged=measured.field.converged)
    return subject
