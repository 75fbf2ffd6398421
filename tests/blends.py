"""Results with a known formula: (1 - s) left + s right, with s = (1 + tanh((x - position) / width)) / 2.

They are written from docs/formats.md alone, so they also test that the reader follows that page.
"""

import itertools
import json
from dataclasses import dataclass, field, replace

import h5py
import numpy as np
from numpy.polynomial import legendre
from scipy.spatial.transform import Rotation

from qpmpi.crystallography.integer import coordinates, split_relations

A = 2 * np.pi * np.sqrt(2)


@dataclass
class Grain:
    """Equal waves of unit wave number."""

    name: str
    basis: np.ndarray
    cell: np.ndarray
    sites: dict = field(default_factory=dict)
    amplitude: float = 0.135

    @property
    def indices(self):
        n = self.basis.shape[1]
        box = np.array(list(itertools.product((-1, 0, 1), repeat=n)), dtype=int).reshape(3**n, n)
        return box[np.isclose(np.linalg.norm(box @ self.basis.T, axis=1), 1) | ~box.any(axis=1)]

    @property
    def amplitudes(self):
        return self.amplitude * self.indices.any(axis=1)

    def turned(self, axes, *degrees):
        matrix = Rotation.from_euler(axes, np.squeeze(degrees), degrees=True).as_matrix()
        return replace(self, basis=matrix @ self.basis, cell=matrix @ self.cell)

    def __call__(self, points):
        return np.cos(points @ self.basis @ self.indices.T) @ self.amplitudes


BCC = Grain(
    "bcc", (1 - np.eye(3)) / np.sqrt(2), A * np.eye(3), {"corner": (0, 0, 0), "body centre": (0.5, 0.5, 0.5)}
)
LIQUID = Grain("liquid", np.zeros((3, 0)), 2 * np.pi * np.eye(3))
LAMELLAE = Grain("lamellar", np.eye(3)[:, :1], 2 * np.pi * np.eye(3))
_TURNS = np.radians([0, 30, 60, 90])
DODECAGONAL = Grain("dodecagonal", np.array([0 * _TURNS, np.cos(_TURNS), np.sin(_TURNS)]), LIQUID.cell)


@dataclass
class Blend:
    left: Grain
    right: Grain
    half_width: float = 4.0  # these three are in units of a
    width: float = 0.6
    position: float = 0.0

    @property
    def a(self):
        return float(np.linalg.norm(self.left.cell[:, 0]))

    def share(self, x):
        return np.where(abs(x) > self.half_width, x > 0, (1 + np.tanh((x - self.position) / self.width)) / 2)

    def __call__(self, points):
        """The formula, at points in units of a."""
        share = self.share(points[..., 0])
        return (1 - share) * self.left(points * self.a) + share * self.right(points * self.a)

    def write(self, folder, *, name="blend", comment="", converged=True, degree=140):
        planar = np.hstack([self.left.basis[1:], self.right.basis[1:]])
        relations, generators = split_relations(planar)
        embeddings = np.hsplit(coordinates(relations, generators), [self.left.basis.shape[1]])
        dimension = generators.shape[1]

        nodes = np.cos(np.pi * (np.arange(2 * degree) + 0.5) / (2 * degree))
        x = nodes * self.half_width
        profiles = {(0,) * dimension: 0j * x}
        shares = (1 - self.share(x), self.share(x))
        for grain, embedding, share in zip((self.left, self.right), embeddings, shares, strict=True):
            for h, amplitude in zip(grain.indices, grain.amplitudes, strict=True):
                k = tuple(embedding @ h)
                if k >= (0,) * dimension:
                    wave = amplitude * np.exp(1j * (grain.basis[0] @ h) * x * self.a)
                    profiles[k] = profiles.get(k, 0) + share * wave
        coefficients = legendre.legfit(nodes, np.array(list(profiles.values())).T, degree).T

        folder.mkdir(parents=True, exist_ok=True)
        with h5py.File(folder / "result.h5", "w") as file:
            summary = {"name": name, "converged": converged, "energy": -0.002, "excess_energy": 0.02}
            file.attrs.update(
                format="qpmpi result",
                format_version=1,
                case=json.dumps({"name": name, "comment": comment}),
                summary=json.dumps(summary | {"dimension": dimension, "error_estimate": 1e-3, "notes": []}),
                versions="{}",
                lattice_constant=self.a,
                half_width=self.half_width * self.a,
            )
            file["projection"] = planar @ generators
            file["modes"] = np.array(list(profiles), dtype=np.int32).reshape(len(profiles), dimension)
            file.create_dataset("coefficients", data=coefficients, chunks=True, fletcher32=True)
            steps = np.arange(20)
            history = {"iteration": steps, "stage": steps // 10, "goal": 0 * steps + 1e-6, "seconds": steps}
            history |= {
                "energy": 0.5**steps - 0.002,
                "excess_energy": 0.5**steps + 0.02,
                "residual": 0.5**steps,
            }
            for key, column in history.items():
                file[f"history/{key}"] = column
            for side, grain, embedding in zip(
                ("left", "right"), (self.left, self.right), embeddings, strict=True
            ):
                group = file.create_group(side)
                group.attrs.update(name=grain.name, lattice_constant=np.linalg.norm(grain.cell[:, 0]))
                group.attrs.update(energy=0.0, chemical_potential=0.0, mean_density=0.0)
                group.update(basis=grain.basis, embedding=embedding, cell=grain.cell)
                group.update(indices=grain.indices, amplitudes=grain.amplitudes.astype(complex))
                if grain.sites:
                    group.update(sites=np.array(list(grain.sites.values()), float), origin=np.zeros(3))
                    group["labels"] = list(grain.sites)
        return folder


def twist(degrees, **shape):
    return Blend(BCC.turned("x", -degrees / 2), BCC.turned("x", degrees / 2), **shape)


def tilt(degrees, **shape):
    """About [110], which lies along y."""
    return Blend(BCC.turned("zy", 45, -degrees / 2), BCC.turned("zy", 45, degrees / 2), **shape)


def inverted(blend):
    """Minus the density: the atoms are dips."""
    left, right = (replace(grain, amplitude=-grain.amplitude) for grain in (blend.left, blend.right))
    return replace(blend, left=left, right=right)


SIGMA_5 = np.degrees(2 * np.arctan(1 / 3))
TWIN = np.degrees(2 * np.arctan(np.sqrt(2)))

# Every kind of result, with its dimension d.
KINDS = {
    "liquid": (Blend(LIQUID, LIQUID), 0),
    "stacked lamellae": (Blend(LAMELLAE, LIQUID), 0),
    "kinked lamellae": (Blend(LAMELLAE.turned("y", -20), LAMELLAE.turned("y", 20)), 1),
    "melt": (Blend(BCC, LIQUID), 2),
    "perfect": (twist(0), 2),
    "sigma 5": (twist(SIGMA_5), 2),
    "tilt": (tilt(90), 3),
    "twist": (twist(30), 4),
    "quasicrystal": (Blend(DODECAGONAL, LIQUID), 4),
    "general": (Blend(BCC.turned("xyz", 11, 23, 37), BCC.turned("xyz", 53, -17, 5)), 6),
}
