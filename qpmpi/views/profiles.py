"""Plane averages of the density along x, across the boundary."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from qpmpi.field.analysis.field import stored
from qpmpi.field.analysis.measurements import Measurements
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, as_label, split


def draw_profiles(axes: Axes, measured: Measurements) -> str:
    profile, result = measured.profile, stored(measured.field)
    order, spread, mean = panels = split(axes, 3)
    order.plot(profile.x, profile.left, color=LEFT, label=f"left ({as_label(result.left.name, 20)})")
    order.plot(profile.x, profile.right, color=RIGHT, label=f"right ({as_label(result.right.name, 20)})")
    order.set_ylabel("amplitude,\nbulk = 1")
    order.legend(loc="best", fontsize=8, frameon=False)
    fine = np.linspace(profile.x[0], profile.x[-1], 4 * len(profile.x))
    spread.plot(fine, CubicSpline(profile.x, profile.spread**2)(fine).clip(0) ** 0.5, color=INK)
    spread.set_ylabel("r.m.s. of\n" r"$\varphi - \langle\varphi\rangle$")
    mean.plot(fine, CubicSpline(profile.x, profile.mean)(fine), color=ACCENT)
    mean.set(
        ylabel="plane\n" r"average $\langle\varphi\rangle$", xlabel=r"$x\,/\,a$", xlim=profile.x[[0, -1]]
    )
    axes.figure.align_ylabels(panels)
    if profile.position is None or profile.width is None:
        return "profiles along x"
    for panel in panels:
        panel.axvspan(*profile.position + np.array([-0.5, 0.5]) * profile.width, color="0.92", zorder=0)
        panel.axvline(profile.position, color="0.4", linewidth=0.6, linestyle="--")
    place = round(profile.position, 2) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"profiles along x; the interface is at {place:.2f} a, and {profile.width:.2f} a wide"
