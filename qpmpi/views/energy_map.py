"""Pictures of a map: the energy against the angle, over one misorientation's planes, and a Wulff shape."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize

from qpmpi.arrays import Floats
from qpmpi.case.radians import radians_notes
from qpmpi.crystallography.lattice import lattice_vectors
from qpmpi.crystallography.mapped_phase import HEXAGONAL, MappedPhase
from qpmpi.crystallography.miller import direction_indices, plane_indices, unit, written
from qpmpi.crystallography.rotations import about, upright
from qpmpi.errors import InputError
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.inclination import Face, enclosed_grain, likely_normals
from qpmpi.maps.map_file import JOULES
from qpmpi.maps.named_boundaries import across, in_crystal, named_by_keys
from qpmpi.maps.opened_map import OpenedMap
from qpmpi.views.style import ACCENT, INK, LEFT, RIGHT, headline

#: Each picture, with its size in inches
SIZES = {"angle": (6.4, 4.2), "planes": (6.0, 5.2), "wulff": (6.0, 5.2)}
COLOURS = "viridis"
_STEP = 0.1  # degrees
_OUTLINED, _LABELLED = 0.003, 0.006  # the shares of the surface that a facet needs for that
_BOX: dict[str, Any] = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}

log = logging.getLogger("qpmpi")


def map_picture(
    opened: OpenedMap, kind: str, *, axis: object, angle: object, sigma: object, plane: object
) -> Callable[[Axes], None]:
    """What draws a picture, once its subject has been checked."""

    def frames(**keys: object) -> Floats:
        dotted = {f"interface.{key}": value for key, value in {"axis": axis, **keys}.items()}
        return np.asarray(named_by_keys(dotted, opened.phase, opened.element).frames[0])

    unused = {"angle": angle, "sigma": sigma} if kind == "angle" else {"plane": plane}
    if stray := [key for key, value in unused.items() if value is not None]:
        raise InputError(f"is what the picture '{kind}' varies", "leave it out", key=stray[0])
    along = frames(angle=0)[0, 0]
    if kind == "angle":
        normal = None if plane is None else frames(angle=0, plane=plane)[0, 0]
        return lambda axes: draw_curves(axes, opened.function, opened.name, along, normal)
    left, right = frames(angle=angle, sigma=sigma)
    for note in radians_notes({"interface.angle": [angle]}):
        log.warning("%s", note)
    about_x = right @ left.T
    degrees = np.degrees(np.arctan2(about_x[2, 1], about_x[1, 1])) % 360
    title = f"{degrees:.4g} degrees about {direction_name(opened.phase, along)}"
    if sigma is not None:
        title = f"Sigma {sigma}, {title}"
    draw = draw_planes if kind == "planes" else draw_wulff
    return lambda axes: draw(axes, opened.function, opened.name, left.T @ right, title)


def energy_label(function: EnergyFunction) -> str:
    return "boundary energy (J/m²)" if function.units == JOULES else "boundary energy (model's units)"


def draw_curves(axes: Axes, function: EnergyFunction, name: str, axis: Floats, plane: Floats | None) -> None:
    """For one plane of the left crystal, or else for the twist and for the tilt that both grains share."""
    phase = function.phase
    order = np.count_nonzero(np.linalg.norm(phase.group @ axis - axis, axis=1) < 1e-9)
    angles = np.arange(0, min(180, 360 / order) + _STEP / 2, _STEP)
    if plane is None:
        median = _median_plane(phase, axis)
        tilt = f"tilt, equally to each side of {_plane(phase, median)}"
        curves = {"twist": axis, tilt: about(axis, angles / 2) @ median}
    else:
        curves = {f"{_plane(phase, plane)} of the left crystal": plane}
    for (label, normals), colour in zip(curves.items(), (LEFT, RIGHT), strict=False):
        frames = in_crystal(about(axis, angles), np.broadcast_to(normals, (len(angles), 3))).frames
        energy, error, _ = function(frames, torque=False)
        axes.fill_between(
            angles, (energy - error).clip(0), energy + error, color=colour, alpha=0.2, linewidth=0
        )
        axes.plot(angles, energy, color=colour, label=label)
    axes.set(xlim=(0, angles[-1]), ylim=(0, 1.12 * axes.get_ylim()[1]), ylabel=energy_label(function))
    axes.set_xticks(np.arange(0, angles[-1] + 1, 30 if angles[-1] > 100 else 15))
    axes.set_xlabel(f"angle about {direction_name(phase, axis)} (degrees)")
    axes.legend(ncols=2, loc="upper center", frameon=False, fontsize=8)
    headline(axes, name, "The bands are one standard error")


def draw_planes(axes: Axes, function: EnergyFunction, name: str, misorientation: Floats, title: str) -> None:
    """Stereographic, in the left crystal's axes. A plane and its opposite have the same energy."""
    phase, rim = function.phase, np.linspace(0, 2 * np.pi, 361)
    normals = likely_normals(function, misorientation, 12_000)
    normals = np.concatenate([normals, np.column_stack([np.cos(rim), np.sin(rim), 0 * rim])[1:]])
    energies = function.energies(in_crystal(misorientation, normals).frames)
    places = _projected(normals)
    filled = axes.tricontourf(places[:, 0], places[:, 1], energies, levels=24, cmap=COLOURS)
    axes.plot(np.cos(rim), np.sin(rim), color=INK, linewidth=0.6)
    poles = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (1, 1, 1)]
    for pole in poles[:5] if phase.system == HEXAGONAL else poles:
        normal = unit(np.linalg.solve(phase.cell.T, pole))
        axes.plot(*_projected(normal), "+", color="white", markersize=5, clip_on=False)
        _write(axes, _projected(normal) + np.array([0.1, 0.05]), _plane(phase, normal), bbox=_BOX)
    least = int(energies.argmin())
    label = f"lowest: {energies[least]:.3g} on {_plane(phase, normals[least])}"
    axes.plot(*places[least], "o", markerfacecolor="none", color=ACCENT, label=label, clip_on=False)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, fontsize=8)
    axes.set(aspect="equal", xlim=(-1.05, 1.25), ylim=(-1.05, 1.1))
    axes.set_axis_off()
    axes.figure.colorbar(filled, ax=axes, label=energy_label(function), shrink=0.8)
    headline(axes, name, "Planes of the left crystal, stereographic", boundary=title)


def draw_wulff(axes: Axes, function: EnergyFunction, name: str, misorientation: Floats, title: str) -> None:
    """In parallel projection, which for a convex body needs only the faces that look at the eye."""
    phase, faces = function.phase, enclosed_grain(function, misorientation)
    view, surface = upright(_viewpoint(faces), np.array([-0.4, 1, 0])), sum(face.area for face in faces)
    front = [face for face in faces if face.normal @ view[0] > 0]
    outlines = [face.corners @ view[1:].T for face in front]
    energies, light = np.array([face.energy for face in front]), unit(view.T @ (1, -0.4, 0.6))
    scale = ScalarMappable(Normalize(energies.min(), energies.max()), COLOURS)
    colours = scale.to_rgba(energies)[:, :3] * [[0.75 + 0.25 * face.normal @ light] for face in front]
    axes.add_collection(PolyCollection(outlines, facecolors=colours, edgecolors=colours, linewidths=0.4))
    axes.figure.colorbar(scale, ax=axes, label=energy_label(function), shrink=0.8)
    for face, outline in zip(front, outlines, strict=True):
        if face.area > _OUTLINED * surface:
            axes.fill(*outline.T, fill=False, edgecolor="white", linewidth=0.4)
        is_large = face.area * (face.normal @ view[0]) > _LABELLED * surface
        if is_large and (label := _facet_name(phase, face.normal, misorientation)):
            _write(axes, (outline.max(axis=0) + outline.min(axis=0)) / 2, label, bbox=_BOX)
    reach = max(np.abs(outline).max() for outline in outlines)
    corner = np.array([-1.05, -1.05]) * reach
    for edge in phase.cell.T:
        tip = 0.22 * reach * view[1:] @ unit(edge)
        axes.plot(*np.array([corner, corner + tip]).T, color=INK, linewidth=0.7)
        _write(axes, corner + tip + 0.12 * reach * unit(tip), direction_name(phase, edge))
    axes.set(aspect="equal", xlim=(-1.45 * reach, 1.05 * reach), ylim=(-1.45 * reach, 1.05 * reach))
    axes.set_axis_off()
    headline(axes, name, "Wulff shape (primes: the inner grain)", boundary=title)


def _write(axes: Axes, place: Floats, text: str, **style: Any) -> None:
    axes.text(place[0], place[1], text, ha="center", va="center", fontsize=7, **style)


def _facet_name(phase: MappedPhase, normal: Floats, misorientation: Floats) -> str:
    """By its smaller indices, in the outer crystal or in the inner one. An irrational plane has none."""
    names = [
        (plane_indices(phase.cell, own), mark) for own, mark in ((normal, ""), (normal @ misorientation, "'"))
    ]
    known = [(sum(map(abs, indices)), mark, indices) for indices, mark in names if indices]
    return written(min(known)[2], "()") + min(known)[1] if known else ""


def direction_name(phase: MappedPhase, vector: Floats) -> str:
    return written(
        direction_indices(phase.cell, vector) or unit(np.linalg.solve(phase.cell, vector)).tolist(), "[]"
    )


def _plane(phase: MappedPhase, normal: Floats) -> str:
    return written(plane_indices(phase.cell, normal) or unit(phase.cell.T @ normal).tolist(), "()")


def _projected(normals: Floats) -> Floats:
    return np.asarray(normals[..., :2] / (1 + normals[..., 2:]))


def _viewpoint(faces: list[Face]) -> Floats:
    """A general direction from which the largest face is seen aslant, so that a plate shows its thickness."""
    usual, largest = unit(np.array([1.0, 0.4, 0.35])), max(faces, key=lambda face: face.area).normal
    largest = largest * np.copysign(1, largest @ usual)
    return unit(0.5 * largest + 0.87 * unit(usual - (usual @ largest) * largest + 1e-9))


def _median_plane(phase: MappedPhase, axis: Floats) -> Floats:
    """The simplest plane through the axis, and if possible a mirror, which makes the tilts symmetric."""
    waves = lattice_vectors(phase.reciprocal, 12.0)
    indices = np.rint(waves @ phase.cell).astype(int)
    waves = waves[np.argsort(np.abs(indices).sum(axis=1) / np.gcd.reduce(indices, axis=1), kind="stable")]
    normals = waves / np.linalg.norm(waves, axis=1, keepdims=True)
    normals = normals[np.abs(normals @ axis) < 1e-9]
    for normal in normals:
        if np.abs(phase.group - about(normal, 180)).max(axis=(1, 2)).min() < 1e-9:
            return np.asarray(normal)
    return np.asarray(normals[0] if len(normals) else across(axis)[1])
