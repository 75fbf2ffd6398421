"""The density map, and the picture that every run leaves."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from qpmpi.arrays import Floats
from qpmpi.field.analysis.field import Field, load_field
from qpmpi.field.analysis.window import Window, window_on
from qpmpi.views.analysis_text import boundary_name, short_warning
from qpmpi.views.style import DENSITY, drawing, headline


def draw_interface(result_path: str | os.PathLike[str], png_path: str | os.PathLike[str]) -> None:
    """The density at x = 0. The result is read in blocks, so its size does not matter to memory."""
    field = load_field(result_path)
    with drawing(png_path, size=(6.0, 5.4), dpi=160) as figure:
        show_plane(axes := figure.add_subplot(), field, window_on(field), pixels=720)
        entitle(axes, field, "density at x = 0")


def entitle(axes: Axes, field: Field, subject: str) -> None:
    summary = field.summary
    if summary.get("material"):
        subject = f"The phase field, not the relaxed atoms: {subject}"
    headline(axes, field.name, subject, boundary=boundary_name(summary), warning=short_warning(summary))


def show_plane(axes: Axes, field: Field, window: Window, *, pixels: int) -> None:
    show_density(axes, field.grid(window.x, *window.axes(pixels)), window.extent, "yz")


def show_density(
    axes: Axes, values: Floats, extent: tuple[float, float, float, float], names: str
) -> AxesImage:
    """``values`` (horizontal, vertical) with a colour bar; ``names`` holds the letters of the two axes."""
    # Round-off must not be stretched into a pattern on a uniform plane.
    slack = max(0.0, 1e-3 - float(np.ptp(values))) / 2
    image = axes.imshow(
        values.T,
        origin="lower",
        extent=extent,
        cmap=DENSITY,
        vmin=values.min() - slack,
        vmax=values.max() + slack,
        interpolation_stage="data",
    )
    label_axes(axes, names)
    width = 0.04 * min(1.0, (extent[3] - extent[2]) / (extent[1] - extent[0]) * 1.5)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.025, 0, width, 1)), label=r"density $\varphi$")
    return image


def label_axes(axes: Axes, names: str) -> None:
    axes.locator_params(steps=[1, 2, 5, 10])
    axes.set(xlabel=f"${names[0]}\\,/\\,a$", ylabel=f"${names[1]}\\,/\\,a$")
