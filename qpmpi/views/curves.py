"""Pictures of curves: the way across the boundary, and the way to convergence."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import CubicSpline

from qpmpi.analysis.field import stored
from qpmpi.analysis.measurements import Measurements
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, plain


def draw_profiles(figure: Figure, measured: Measurements) -> str:
    profile, result = measured.profile, stored(measured.field)
    order, spread, mean = figure.subplots(3, 1, sharex=True)
    order.plot(profile.x, profile.left, color=LEFT, label=f"left ({plain(result.left.name, 20)})")
    order.plot(profile.x, profile.right, color=RIGHT, label=f"right ({plain(result.right.name, 20)})")
    order.set_ylabel("amplitude of a grain's\nwaves, bulk = 1")
    order.legend(loc="center right")
    fine = np.linspace(profile.x[0], profile.x[-1], 4 * len(profile.x))
    spread.plot(fine, CubicSpline(profile.x, profile.spread**2)(fine).clip(0) ** 0.5, color=INK)
    spread.set_ylabel(r"r.m.s. of $\varphi - \langle\varphi\rangle$")
    mean.plot(fine, CubicSpline(profile.x, profile.mean)(fine), color=ACCENT)
    mean.set(ylabel=r"plane average $\langle\varphi\rangle$", xlabel=r"$x\,/\,a$", xlim=profile.x[[0, -1]])
    figure.align_ylabels()
    if profile.position is None or profile.width is None:
        return "profiles along x"
    for axes in (order, spread, mean):
        axes.axvspan(*profile.position + np.array([-0.5, 0.5]) * profile.width, color="0.92", zorder=0)
        axes.axvline(profile.position, color="0.4", linewidth=0.6, linestyle="--")
    return f"profiles along x; the interface is at {profile.position:.2f} a, and {profile.width:.2f} a wide"


def draw_convergence(figure: Figure, measured: Measurements) -> str:
    history = stored(measured.field).history()
    steps, energies = history["iteration"], history["excess_energy"]
    energy, residual = figure.subplots(2, 1, sharex=True)
    # The last value would be minus infinity on this scale, and round-off may put others below it.
    gaps = np.abs(energies - energies[-1:])
    for axes, values, colour in ((energy, gaps, ACCENT), (residual, history["residual"], LEFT)):
        shown = np.isfinite(values) & (values > 0)
        axes.plot(steps[shown], values[shown], ".-", color=colour, markersize=3)
        axes.set_yscale("log" if shown.any() else "linear")
        for start in steps[1:][np.diff(history["stage"]) != 0]:
            axes.axvline(start - 0.5, color="0.7", linewidth=0.6, zorder=0)
    residual.step(steps, history["goal"], where="mid", color=INK, linewidth=0.8, linestyle="--", label="goal")
    residual.legend()
    residual.xaxis.set_major_locator(MaxNLocator(integer=True))
    energy.set_ylabel("|excess energy - its last value|")
    residual.set(ylabel="residual", xlabel="iteration")
    figure.align_ylabels()
    stages = len(np.unique(history["stage"]))
    return "convergence" + (f"; grey lines part the {stages} stages" if stages > 1 else "")
