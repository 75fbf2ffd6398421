"""The kinds of picture, and the results that each of them suits."""

import os
from collections.abc import Callable
from typing import NamedTuple

from matplotlib.figure import Figure

from qpmpi.analysis.study import Study
from qpmpi.views import balls, curves, maps
from qpmpi.views.style import drawing, headline


class Kind(NamedTuple):
    draw: Callable[[Figure, Study], str]
    size: tuple[float, float] = (6.0, 5.4)  # inches
    applies: Callable[[Study], object] = lambda study: True
    needs: str = ""


KINDS = {
    "density": Kind(maps.draw_density),
    "atoms": Kind(maps.draw_atoms, applies=lambda study: len(study.atoms), needs="atoms in view"),
    "patches": Kind(
        maps.draw_patches,
        applies=lambda study: study.patches.count > study.patches.unrepeated,
        needs="a patch of atoms that repeats in view",
    ),
    "cells": Kind(maps.draw_cells, applies=lambda study: len(study.periods), needs="a period in the plane"),
    "side": Kind(maps.draw_side),
    "balls": Kind(
        balls.draw_balls,
        (9.0, 3.8),
        lambda study: study.tilt_period,
        "two crystals tilted about a lattice row",
    ),
    "profiles": Kind(curves.draw_profiles),
    "convergence": Kind(curves.draw_convergence),
}


def draw(study: Study, kind: str, path: str | os.PathLike[str], dpi: int) -> str:
    """Write one picture, and return its subject in words."""
    with drawing(path, size=KINDS[kind].size, dpi=dpi) as figure:
        subject = KINDS[kind].draw(figure, study)
        headline(figure, study.field.name, subject, converged=study.field.converged)
    return subject
