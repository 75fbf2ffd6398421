"""A model of the time that an iteration and a run take on so many ranks, and the rank count that it advises.

It follows the transform's own rounds: each takes as long as its busiest rank, and has an exchange before
and after it. The costs are those of one AVX-512 core; `tools/bench scaling` holds them against measurements.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qpmpi.field.spectral.rounds import Plane, Zone, rounds
from qpmpi.field.spectral.spectrum import Savings

# Seconds in float32: for a point of a plane's lattice, and for a wave's way to it and back
_POINT, _WAVE = 1.35e-9, 7e-9
_DOUBLE = 1.85  # a point in float64 takes so many times as long
_VALUE = 20e-9  # the x transform, the banded solves and the minimiser, for one row at one node
_PYTHON, _CALL = 1.5e-3, 100e-6  # an iteration's own overhead, and that of one exchange or reduction
_UNEVEN = (
    0.05  # by this share, for each doubling of the ranks, the slowest between two exchanges exceeds the mean
)
_REDUCTIONS = 3
# A run costs about so many iterations on its last grid: one that chooses its modes, with its earlier grids
# and the transforms of its estimates; and one on a fixed grid.
_ITERATIONS, _FIXED_ITERATIONS = 40, 94
# For each mode of that grid: choosing and numbering the modes, and writing the result, which ranks share;
# and the searches for lattices, which they do not
_CHOOSING, _SEARCHING = 50e-6, 3e-6
_START, _GRID = 0.12, 0.03  # seconds of any run, for the bulk phases and the files; and of each grid
_FIRST_MODES, _GROWTH = 2500, 1.3  # of a first grid, and from one grid to the next
_WORTHWHILE = 0.8  # twice the ranks must bring the time down to this share


class Network(NamedTuple):
    """As one rank finds it while all are sending. The default is a cluster's fast interconnect."""

    bytes_per_second: float = 1e9
    seconds_per_message: float = 2e-6


_FAST = Network()


@dataclass(frozen=True)
class Workload:
    zones: Sequence[Zone]
    savings: Savings
    single: bool  # whether the transform runs in float32
    is_adaptive: bool = True  # whether the run chooses its modes

    def numbers(self, zone: Zone) -> int:
        """How many travel for one plane."""
        return zone.rows // self.savings.sides

    def waves(self, zone: Zone) -> int:
        """How many times two of a plane's numbers are put on its lattice."""
        has_four_numbers = self.savings == Savings(sides=1, even=False)
        return 2 * zone.modes if has_four_numbers else zone.modes

    def bytes_sent(self, ranks: int) -> int:
        """By each rank in an iteration's transform, if all hold equal shares of the rows."""
        sweeps = itertools.chain(*rounds(self.zones, self.savings.sides, ranks))
        block = sum(math.ceil(self.numbers(sweep[0].zone) / ranks) for sweep in sweeps)
        return 2 * (ranks - 1) * block * (4 if self.single else 8)

    def iteration_seconds(self, ranks: int, network: Network = _FAST) -> float:
        schedule = rounds(self.zones, self.savings.sides, ranks)
        busiest = (sweep[0] for sweep in itertools.chain(*schedule))
        values = sum(math.ceil(zone.rows / ranks) * len(zone.nodes) for zone in self.zones)
        seconds = sum(map(self._plane_seconds, busiest)) + _VALUE * values + _PYTHON
        if ranks == 1:
            return seconds
        exchanges = 2 * len(schedule)
        messages = exchanges * (ranks - 1) + _REDUCTIONS * math.ceil(math.log2(ranks))
        seconds *= 1 + _UNEVEN * math.log2(ranks)
        seconds += _CALL * (exchanges + _REDUCTIONS) + messages * network.seconds_per_message
        return seconds + self.bytes_sent(ranks) / network.bytes_per_second

    def run_seconds(self, ranks: int, network: Network = _FAST) -> float:
        """Of a plain run that ends on this grid. It is rough, since cases differ in their iterations."""
        iteration = self.iteration_seconds(ranks, network)
        if not self.is_adaptive:
            return _START + _FIXED_ITERATIONS * iteration
        modes = self.zones[0].modes
        grids = 1 + math.log(max(modes / _FIRST_MODES, 1), _GROWTH)
        return _START + _GRID * grids + _ITERATIONS * iteration + (_CHOOSING / ranks + _SEARCHING) * modes

    def advised_ranks(self) -> int:
        """The best power of two, if each doubling has to save a fifth of the time, on average."""
        most = 2 * self.savings.sides * self.zones[-1].nodes.stop
        doublings = min(range(most.bit_length()), key=lambda n: self.run_seconds(2**n) / _WORTHWHILE**n)
        return int(2**doublings)

    def _plane_seconds(self, plane: Plane) -> float:
        points = self.savings.points(plane.zone.lattice) * (1 if self.single else _DOUBLE)
        return _POINT * points + _WAVE * self.waves(plane.zone)
