"""The built-in phases. Sizes are nominal: only the shapes matter, since the model sets the scale."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qpmpi.arrays import Floats
from qpmpi.crystallography.crystal import HEXAGON, Crystal
from qpmpi.errors import InputError, suggestion
from qpmpi.field.model.seeds import Seed, crystal_seed

_CUBE = np.eye(3)
_ORIGIN = np.zeros((1, 3))
_BODY = np.array([[0, 0, 0], [0.5, 0.5, 0.5]])
_FACES = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])


def _crystal(name: str, cell: Floats, sites: dict[str, Floats]) -> Seed:
    labels = tuple(label for label, group in sites.items() for _ in group)
    return crystal_seed(name, Crystal(cell, np.vstack(list(sites.values())) % 1, labels))


def _centred(sites: Floats, centrings: Floats) -> Floats:
    return (sites[:, None] + centrings).reshape(-1, 3)


def _cycled(sites: Floats) -> Floats:
    """The images under the three-fold axis [111]."""
    return np.vstack([np.roll(sites, step, axis=1) for step in range(3)])


def _hcp() -> Seed:
    cell = HEXAGON * [1, 1, np.sqrt(8 / 3)]
    return _crystal("hcp", cell, {"A layer": _ORIGIN, "B layer": np.array([[1 / 3, 2 / 3, 0.5]])})


def _a15() -> Seed:
    chains = _cycled(np.array([[0.25, 0, 0.5], [0.75, 0, 0.5]]))
    return _crystal("a15", _CUBE, {"2a": _BODY, "6c": chains})


def _c15() -> Seed:
    large = _centred(np.array([[0, 0, 0], [0.25, 0.25, 0.25]]), _FACES)
    small = _centred(0.625 + _FACES / 2, _FACES)
    return _crystal("c15", _CUBE, {"8a": large, "16d": small})


def _sigma() -> Seed:
    """P4_2/mnm. The free coordinates are rough, and relax with the density."""
    sites = {
        "2a": (0, 0, 0),
        "4f": (0.399, 0.399, 0),
        "8i": (0.463, 0.131, 0),
        "8i'": (0.739, 0.066, 0),
        "8j": (0.183, 0.183, 0.252),
    }

    def orbit(x: float, y: float, z: float) -> Floats:
        images = []
        for (u, v), sign, w in itertools.product([(x, y), (y, x)], (1, -1), (z, -z)):
            images += [(sign * u, sign * v, w), (0.5 + sign * u, 0.5 - sign * v, 0.5 + w)]
        return np.unique(np.round(images, 6) % 1, axis=0)

    return _crystal("sigma", np.diag([1, 1, 0.52]), {label: orbit(*site) for label, site in sites.items()})


def _gyroid() -> Seed:
    """Ia-3d, as points along the struts of its two networks, with a three-fold junction at the origin."""
    junctions = np.array([[1, 1, 1], [3, 7, 5], [7, 5, 3], [5, 3, 7]]) / 8
    junctions = _centred(np.vstack([junctions, -junctions]), _BODY)
    steps = (junctions[:, None] - junctions + 0.5) % 1 - 0.5
    joined = np.isclose((steps**2).sum(axis=2), 1 / 8)
    points = (junctions + steps / 4)[joined] - 1 / 8
    seed = crystal_seed("gyroid", Crystal(_CUBE, (points - points[0]) % 1, ()))
    return replace(seed, points=points % 1)


def _flat(name: str, cell: Floats, dimension: int, sites: dict[str, Floats] | None = None) -> Seed:
    """A phase that varies only along the first ``dimension`` edges of its cell."""
    basis = 2 * np.pi * np.linalg.inv(cell).T[:, :dimension]
    points = np.vstack(list(sites.values())) if sites else _ORIGIN
    return Seed(
        name, cell, basis, points, tuple(sites or ()), np.zeros((0, dimension)), np.array([1.0, 0, 0])
    )


def _honeycomb() -> Seed:
    """Its dips would be the cylinders over again, so its atoms are always peaks."""
    sites = {"A site": _ORIGIN, "B site": np.array([[1 / 3, 2 / 3, 0]])}
    return replace(_flat("honeycomb", HEXAGON, 2, sites), only_peaks=True)


def _dodecagonal() -> Seed:
    """Unit wave vectors at 0, 30, 60 and 90 degrees; their internal images lie at five times these angles."""
    angles = np.radians([0, 30, 60, 90])
    basis = np.array([np.cos(angles), np.sin(angles), np.zeros(4)])
    internal = np.array([np.cos(5 * angles), np.sin(5 * angles)])
    return Seed("dodecagonal", 2 * np.pi * _CUBE, basis, _ORIGIN, internal=internal, fixed=True)


PHASES: dict[str, Callable[[], Seed]] = {
    "liquid": lambda: Seed("liquid", 2 * np.pi * _CUBE, np.zeros((3, 0)), _ORIGIN),
    "lamellae": lambda: _flat("lamellae", _CUBE, 1),
    "cylinders": lambda: _flat("cylinders", HEXAGON, 2, {"corner": _ORIGIN}),
    "honeycomb": _honeycomb,
    "square": lambda: _flat("square", _CUBE, 2, {"corner": _ORIGIN}),
    "sc": lambda: _crystal("sc", _CUBE, {"corner": _ORIGIN}),
    "bcc": lambda: _crystal("bcc", _CUBE, {"corner": _ORIGIN, "body centre": _BODY[1:]}),
    "fcc": lambda: _crystal("fcc", _CUBE, {"corner": _ORIGIN, "face centre": _FACES[1:]}),
    "hcp": _hcp,
    "a15": _a15,
    "c15": _c15,
    "sigma": _sigma,
    "gyroid": _gyroid,
    "dodecagonal": _dodecagonal,
}

# What the literature also calls them.
_SYNONYMS = {
    "disordered": "liquid",
    "uniform": "liquid",
    "lam": "lamellae",
    "lamellar": "lamellae",
    "hex": "cylinders",
    "hexagonal": "cylinders",
    "triangular": "cylinders",
    "graphene": "honeycomb",
    "simple cubic": "sc",
    "double gyroid": "gyroid",
    "dg": "gyroid",
    "ddqc": "dodecagonal",
}


def phase_name(typed: str) -> str:
    """The catalogue's name for a built-in phase."""
    name = typed.replace("-", " ").replace("_", " ")
    name = _SYNONYMS.get(name, name)
    if name not in PHASES:
        raise InputError(
            f"{typed!r} is unknown",
            f"{suggestion(typed, PHASES)} (a structure file is given by its path, such as iron.cif or "
            "./POSCAR)",
            key="phase",
        )
    return name
