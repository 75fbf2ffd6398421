"""Which rank transforms which plane, and when. A plane is one x node on one side of the interface."""

from collections.abc import Sequence
from typing import NamedTuple

from qpmpi.field.spectral.lattice import Lattice

# A rank takes several planes in one round while they have no more modes than this in all.
_MODES_IN_A_ROUND = 1 << 17


class Zone(NamedTuple):
    """The x nodes that have the same modes, and so one lattice."""

    nodes: range
    modes: int
    rows: int
    lattice: Lattice


class Plane(NamedTuple):
    zone: Zone
    node: int
    side: int  # the sign of x; where symmetry makes both alike, 1 stands for both


#: Planes that are transformed side by side, one by each rank as far as they go. The first is the largest
Sweep = list[Plane]


def rounds(zones: Sequence[Zone], sides: int, ranks: int) -> list[list[Sweep]]:
    """What is transformed between two exchanges. Zones go outwards, so the largest planes come first."""
    planes = [Plane(zone, node, side) for zone in zones for node in zone.nodes for side in (1, -1)[:sides]]
    schedule: list[list[Sweep]] = []
    modes_left = 0
    for first in range(0, len(planes), ranks):
        if planes[first].zone.modes > modes_left:
            schedule.append([])
            modes_left = _MODES_IN_A_ROUND
        schedule[-1].append(planes[first : first + ranks])
        modes_left -= planes[first].zone.modes
    return schedule
