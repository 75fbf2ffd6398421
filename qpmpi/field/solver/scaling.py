"""A model of the time that an iteration and a run take on so many ranks, and the rank count that it advises.

It follows the transform's own rounds: each takes as long as its largest share, and has an exchange before
and after it. The costs are those of one AVX2 core; `tools/bench scaling` holds them against measurements.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qpmpi.field.solver.grid import Group
from qpmpi.field.solver.nonlinear_terms import savings
from qpmpi.field.spectral.lattice import Lattice
from qpmpi.field.spectral.torus import Share, Zone, rounds
from qpmpi.native.library import LANES

# Seconds in float32, for a batch of nodes on one side: a slot of the transform, and a mode's way to it
_SLOT, _MODE = 33e-9, 44e-9
_DOUBLE = 1.7  # float64 takes so many times as long
_VALUE = 43e-9  # the x transform, the banded solves and the minimiser, for one row at one node
_PYTHON, _CALL = 1e-3, 20e-6  # an iteration's own overhead, and that of one exchange or reduction
_REDUCTIONS = 2
# A run costs about so many iterations on its last grid. Every rank also spends this long on each of that
# grid's modes, to choose and number the modes and to find their lattices, which more ranks do not shorten.
_ITERATIONS, _CHOOSING = 55, 45e-6
_START = 0.5  # seconds of any run, for the bulk phases and the files
_WORTHWHILE = 0.8  # twice the ranks must bring the time down to this share


class Network(NamedTuple):
    """As one rank finds it while all are sending. The default is a cluster's fast interconnect."""

    bytes_per_second: float = 1e9
    seconds_per_message: float = 2e-6


_FAST = Network()


@dataclass(frozen=True)
class Workload:
    zones: Sequence[Zone]
    group: Group
    single: bool  # whether the transform runs in float32
    is_adaptive: bool = True  # whether the run chooses its modes

    @classmethod
    def alike(
        cls, modes: float, points: int, batches: float, group: Group, *, is_adaptive: bool
    ) -> "Workload":
        """For a grid that is only forecast: all of its modes reach through so many batches."""
        rows = math.ceil(4 * modes / len(group))
        zone = Zone(range(max(1, round(batches))), math.ceil(modes), rows, Lattice(points, ()))
        return cls((zone,), group, is_adaptive, is_adaptive)

    def bytes_sent(self, ranks: int) -> int:
        """By each rank in an iteration."""
        return sum(2 * (ranks - 1) * _block_bytes(shares, ranks) for shares in rounds(self.zones, ranks))

    def iteration_seconds(self, ranks: int, network: Network = _FAST) -> float:
        centre, reversible = savings(self.group)
        slot_points, sides = (2 if centre is None else 4), (1 if reversible else 2)

        def transform(share: Share) -> float:
            slots = share.zone.lattice.points / slot_points * len(share.cosets) / share.zone.lattice.cosets
            return _SLOT * slots + _MODE * share.zone.modes * (1 + len(share.cosets) / 2)

        schedule = rounds(self.zones, ranks)
        seconds = sum(max(map(transform, shares)) for shares in schedule) * sides
        values = sum(math.ceil(zone.rows / ranks) * len(zone.batches) for zone in self.zones) * LANES
        seconds = seconds * (1 if self.single else _DOUBLE) + _VALUE * values + _PYTHON
        if ranks == 1:
            return seconds
        exchanges = 2 * len(schedule)
        messages = exchanges * (ranks - 1) + _REDUCTIONS * math.ceil(math.log2(ranks))
        seconds += _CALL * (exchanges + _REDUCTIONS) + messages * network.seconds_per_message
        return seconds + self.bytes_sent(ranks) / network.bytes_per_second

    def run_seconds(self, ranks: int, network: Network = _FAST) -> float:
        """Of a plain run that ends on this grid. It is rough, since cases differ in their iterations."""
        choosing = _CHOOSING * max(zone.modes for zone in self.zones) * self.is_adaptive
        return _START + choosing + _ITERATIONS * self.iteration_seconds(ranks, network)

    def advised_ranks(self) -> int:
        """The best power of two, if each doubling has to save a fifth of the time, on average."""
        most = 2 * sum(len(zone.batches) * zone.lattice.cosets for zone in self.zones)
        if self.run_seconds(1) * _WORTHWHILE < _START:
            return 1
        doublings = min(range(most.bit_length()), key=lambda n: self.run_seconds(2**n) / _WORTHWHILE**n)
        return int(2**doublings)


def _block_bytes(shares: list[Share], ranks: int) -> int:
    """What one rank sends to one other in an exchange."""
    return 8 * LANES * math.ceil(max(share.zone.rows for share in shares) / ranks)
