"""Maps of a made-up energy, which cost nothing to sample and whose true values are known everywhere."""

from functools import cache

import numpy as np
from msgspec.structs import replace
from scipy.spatial.transform import Rotation

import qpmpi
from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.crystallography.periodic_boundaries import periodic_boundaries
from qpmpi.field.model.grains import lattices
from qpmpi.maps.function import fitted
from qpmpi.maps.map_file import MapRecord, Material, PhaseRecord, write_map
from qpmpi.maps.samples import Sample

GROUPS = {"cubic": Rotation.create_group("O"), "hexagonal": Rotation.create_group("D6")}


@cache
def phase_named(name):
    return MappedPhase.of(lattices(qpmpi.load_case({"left.phase": name, "right.phase": name}))[0])


def made_up_energy(frames, system):
    """It rises with the disorientation and depends on both planes, in ways that the descriptor does not."""
    turns = frames[:, 0].mT @ frames[:, 1]
    traces = np.einsum("bij,gij->bg", turns, GROUPS[system].as_matrix())
    angles = np.arccos(np.clip((traces.max(axis=1) - 1) / 2, -1, 1))
    normals = frames[:, :, 0]
    planes = (normals**4).sum(axis=2) if system == "cubic" else normals[:, :, 2] ** 2
    return np.tanh(angles / 0.15) * (1.3 - 0.3 * planes.sum(axis=1))


def sample_of(frame, phase, **outcome):
    indices = [(phase.cell.T @ x, np.linalg.solve(phase.cell, y)) for x, y, _ in frame]
    names = ("left_plane", "left_y", "right_plane", "right_y")
    return Sample(
        **dict(zip(names, map(tuple, np.reshape(indices, (4, 3)).tolist()), strict=True)), **outcome
    )


def random_frames(count, seed):
    return (
        Rotation.from_quat(np.random.default_rng(seed).normal(size=(2 * count, 4)))
        .as_matrix()
        .reshape(-1, 2, 3, 3)
    )


@cache
def made_up_record(name):
    phase = phase_named(name)
    frames = np.concatenate([periodic_boundaries(phase, 12, 12).frames[::4], random_frames(60, seed=1)])
    energies = made_up_energy(frames, phase.system).tolist()
    samples = [sample_of(frame, phase, energy=energy) for frame, energy in zip(frames, energies, strict=True)]
    return fitted(
        MapRecord(qpmpi="0", units="model", request={}, phase=PhaseRecord.of(phase), samples=samples)
    )


def made_up_map(name, folder, element=None, lattice_constant=3.0):
    record = made_up_record(name)
    if element:
        record = replace(
            record, units="J/m^2", material=Material(element=element, lattice_constant=lattice_constant)
        )
    write_map(folder / "map.json", record)
    return qpmpi.load_map(folder)
