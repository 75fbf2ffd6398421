"""Which rank transforms which plane, and when. A plane is one x node on one side of the interface."""

from collections.abc import Sequence
from typing import NamedTuple

from qpmpi.field.spectral.lattice import Lattice

# A rank takes several planes in one round while they have no more modes than this in all.
_MODES_IN_A_ROUND = 1 << 16
# All planes of a round take as much room as its largest, which is worth a round of its own above this.
_MODES_TO_MIX = 1 << 12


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


def rounds(zones: Sequence[Zone], sides: int, ranks: int) -> list[list[Plane]]:
    """The planes that are transformed between two exchanges. Zones go outwards, so the largest come first."""
    planes = [Plane(zone, node, side) for zone in zones for node in zone.nodes for side in (1, -1)[:sides]]
    schedule = [planes[:ranks]]
    for first in range(ranks, len(planes), ranks):
        last, more = schedule[-1], planes[first : first + ranks]
        most = _MODES_IN_A_ROUND if more[0].zone is last[0].zone else _MODES_TO_MIX
        if (len(last) // ranks + 1) * last[0].zone.modes <= most:
            last += more
        else:
            schedule.append(more)
    return schedule


def taken_by(rank: int, ranks: int, planes: int) -> slice:
    """A rank's planes among those of a round, as mpi4py-fft shares out an axis."""
    each, more = divmod(planes, ranks)
    first = rank * each + min(rank, more)
    return slice(first, first + each + (rank < more))
