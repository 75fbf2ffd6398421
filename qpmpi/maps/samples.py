"""A boundary that has been chosen for a map, and what became of it."""

import hashlib
import json
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct

from qpmpi.arrays import Floats
from qpmpi.crystallography.mapped_phase import MappedPhase

_Index = Annotated[int, Meta(ge=-(10**6), le=10**6)] | Annotated[float, Meta(ge=-1e6, le=1e6)]
_Indices = tuple[_Index, _Index, _Index]
_Size = Annotated[float, Meta(ge=0, le=1e12)]
_KEYS = ("left.plane", "left.y", "right.plane", "right.y")


class Sample(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """It has an ``energy`` or a ``failure``, or else is still to be computed."""

    left_plane: _Indices
    left_y: _Indices
    right_plane: _Indices
    right_y: _Indices
    energy: Annotated[float, Meta(ge=-1e12, le=1e12)] | None = None  # in the map's units
    error: _Size = 0.0
    seconds: _Size = 0.0
    failure: str = ""

    @property
    def boundary(self) -> tuple[Any, ...]:
        return self.left_plane, self.left_y, self.right_plane, self.right_y

    @property
    def keys(self) -> dict[str, Any]:
        """Those that name it in a case."""
        return dict(zip(_KEYS, map(list, self.boundary), strict=True))

    @property
    def folder(self) -> str:
        """Its name depends on the boundary alone, so a map that was lost finds its samples again."""
        return f"sample-{hashlib.sha256(json.dumps(self.boundary).encode()).hexdigest()[:10]}"

    @property
    def is_general(self) -> bool:
        return any(index != round(index) for index in self.left_plane)

    @property
    def is_pending(self) -> bool:
        return self.energy is None and not self.failure


def frames_of(samples: Sequence[Sample], phase: MappedPhase) -> Floats:
    indices = np.array([sample.boundary for sample in samples], dtype=float).reshape(-1, 2, 2, 3)
    normals = indices[:, :, 0] @ np.linalg.inv(phase.cell)
    across = np.cross(normals, indices[:, :, 1] @ phase.cell.T)
    rows = np.stack([normals, np.cross(across, normals), across], axis=2)
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True))
