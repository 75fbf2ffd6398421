"""The real unknowns of a symmetric field. Each is an even or an odd function of x, and is called a row.

Symmetry fixes the modes of an orbit from its leader, whose even and odd parts have up to two real components
each. A row's key is 4 * leader + 2 * parity + component, whatever the grid and the ranks. Rows are scaled so
that the mean square of the field is the sum of theirs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpmpi.arrays import Complexes, Flags, Floats, Integers, complex_product
from qpmpi.crystallography.regions import locate, pack
from qpmpi.crystallography.symmetry import freedoms, orbits
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.parallel.communicator import Communicator


def expansion(group: Group, modes: Integers) -> tuple[Integers, Complexes]:
    """(mode, parity, component) keys and factors: c_k(x) is the sum of each factor times its key's row."""
    if len(group) == 1:  # the same as below, at a tenth of the cost
        keys = pack(modes)
        factors = np.empty((len(modes), 2, 2), dtype=complex)
        factors[:, :, 0] = np.where(keys, np.sqrt(0.5), 1)[:, None]
        factors[:, :, 1] = (1j * np.sqrt(0.5) * np.sign(keys))[:, None]
        return 4 * np.abs(keys)[:, None, None] + np.arange(4).reshape(2, 2), factors
    leaders, phase, conjugate, sign = orbits(group, modes)
    distinct, place = np.unique(leaders, return_inverse=True)
    factors = np.empty((len(modes), 2, 2), dtype=complex)
    for parity in (0, 1):
        directions, counts = freedoms(group, distinct, parity)
        own = (directions / np.sqrt(counts)[:, None])[place]
        own.imag *= conjugate[:, None]
        factors[:, parity] = complex_product(own, (phase * sign**parity)[:, None])
    return 4 * leaders[:, None, None] + np.arange(4).reshape(2, 2), factors


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of one rank, the even first. Row r is Re(c_k / factors[r]) for k = modes[r], in its parity."""

    group: Group
    keys: Integers
    factors: Complexes
    listed: Integers  # (mode, d): the list that the rows were made from
    places: Integers  # where each row's mode stands in it

    @classmethod
    def led_by(cls, group: Group, modes: Integers) -> "Rows":
        """The rows whose leaders are among these modes or their opposites."""
        keys, factors = expansion(group, modes)
        leads = (keys[:, 0, 0] >> 2 == np.abs(pack(modes)))[:, None]
        parity, places, component = np.nonzero(leads & (factors != 0).transpose(1, 0, 2))
        index = (places, parity, component)
        return cls(group, keys[index], factors[index], modes, places)

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: Integers) -> "Rows":
        """Some of the rows, in their order."""
        return Rows(self.group, self.keys[rows], self.factors[rows], self.listed, self.places[rows])

    @property
    def modes(self) -> Integers:
        return self.listed[self.places]

    @property
    def odd(self) -> Flags:
        return np.asarray(self.keys & 2 > 0)

    @cached_property
    def evens(self) -> int:
        return len(self) - int(np.count_nonzero(self.keys & 2))

    @property
    def hold_the_mean(self) -> bool:
        return bool(len(self) and self.keys[0] == 0)


class Unknowns:
    """The rows of this rank's modes, layer by layer. Making them is collective."""

    def __init__(self, grid: Grid, group: Group, comm: Communicator) -> None:
        self.grid, self.group, self.comm = grid, group, comm
        keys, factors = expansion(group, grid.modes)
        #: (mode, parity, component)
        self.factors = factors
        own_keys, own_places = grid.mode_keys, np.arange(len(keys))
        #: Where the leader of each mode stands among the modes
        self.leaders = own_places if len(group) == 1 else locate(own_keys, keys[:, 0, 0] >> 2)
        is_row = (factors != 0) & (self.leaders == own_places)[:, None, None]
        numbers = np.zeros(keys.shape, dtype=np.int32)
        self.layers: list[Rows] = []
        first = 0
        for count in grid.own_counts:
            parity, places, component = np.nonzero(is_row[first : first + count].transpose(1, 0, 2))
            places += first
            index = 4 * places + 2 * parity + component
            numbers.reshape(-1)[index] = np.arange(len(places))
            self.layers.append(Rows(group, keys.take(index), factors.take(index), grid.modes, places))
            first += count
        #: Which row of its layer is behind each factor that is not zero
        self.numbers = numbers[self.leaders]
        counts = comm.stacked([(rows.evens, len(rows) - rows.evens) for rows in self.layers])
        #: (layer, parity): how many rows all ranks have, and how many of those the ranks before this one
        self.totals, self.before = counts.sum(axis=0), counts[: comm.rank].sum(axis=0)

    def row_numbers(self, layer: int) -> Integers:
        """Of this rank's rows of a layer, among those of all ranks. They do not depend on the ranks."""
        rows, (evens, odds) = self.layers[layer], self.before[layer]
        first = np.where(rows.odd, self.totals[layer, 0] + odds - rows.evens, evens)
        return first + np.arange(len(rows))


def moved(
    sources: Sequence[Rows], data: Sequence[Floats], targets: Sequence[Rows]
) -> Iterator[tuple[int, int, Integers, Floats]]:
    """The ``data`` of some layers' rows as other rows, of any symmetry. A mode's owner has both.

    Yields a source layer, a target layer, which of the target's rows are concerned, and their data.
    """
    keys = np.concatenate([rows.keys for rows in targets])[:, None]
    shares = np.ones(keys.shape)
    if not _same_group(sources[0].group, targets[0].group):
        own_parity = np.arange(len(keys)), keys[:, 0] >> 1 & 1
        modes = np.concatenate([rows.modes for rows in targets])
        keys, factors = (array[own_parity] for array in expansion(sources[0].group, modes))
        shares = (factors / np.concatenate([rows.factors for rows in targets])[:, None]).real
    found = locate(np.concatenate([rows.keys for rows in sources]), keys.ravel()).reshape(keys.shape)
    # Both components of a mode lie in one layer, so the one that is missing can borrow the other's row.
    either = found.max(axis=1)
    found, shares = np.where(found < 0, either[:, None], found), np.where(found < 0, 0, shares)
    starts, ends = (np.cumsum([0, *map(len, layers)]) for layers in (sources, targets))
    homes = np.searchsorted(starts, either, "right") - 1
    for source, part in enumerate(data):
        concerned = np.flatnonzero(homes == source)
        cuts = np.searchsorted(concerned, ends)
        for target in np.flatnonzero(np.diff(cuts)).tolist():
            rows = concerned[cuts[target] : cuts[target + 1]]
            taken = part[found[rows, 0] - starts[source]] * shares[rows, :1]
            if keys.shape[1] > 1:
                taken += part[found[rows, 1] - starts[source]] * shares[rows, 1:]
            yield source, target, rows - ends[target], taken


def _same_group(first: Group, second: Group) -> bool:
    return len(first) == len(second) and (len(first) == 1 or first == second)
