"""The real unknowns of a symmetric field. Each is an even or an odd function of x, and is called a row.

Symmetry fixes the modes of an orbit from its leader, whose even and odd parts have up to two real components
each. A row's key is 4 * leader + 2 * parity + component, whatever the grid and the ranks. Rows are scaled so
that the mean square of the field is the sum of theirs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Complexes, Flags, Floats, Integers
from qpmpi.crystallography.regions import locate, pack
from qpmpi.crystallography.symmetry import freedoms, orbits
from qpmpi.field.solver.grid import Grid, Group
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch


def expansion(group: Group, modes: Integers) -> tuple[Integers, Complexes]:
    """(mode, parity, component) keys and factors: c_k(x) is the sum of each factor times its key's row."""
    leaders, phase, conjugate, sign = orbits(group, modes)
    distinct, place = np.unique(leaders, return_inverse=True)
    factors = np.empty((len(modes), 2, 2), dtype=complex)
    for parity in (0, 1):
        directions, counts = freedoms(group, distinct, parity)
        own = (directions / np.sqrt(counts)[:, None])[place]
        own.imag *= conjugate[:, None]
        factors[:, parity] = own * (phase * sign**parity)[:, None]
    return 4 * leaders[:, None, None] + np.arange(4).reshape(2, 2), factors


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of one rank, the even first. Row r is Re(c_k / factors[r]) for k = modes[r], in its parity."""

    group: Group
    keys: Integers
    modes: Integers
    factors: Complexes
    places: Integers  # where each row's mode stands in the list that the rows were made from

    @classmethod
    def led_by(cls, group: Group, modes: Integers) -> "Rows":
        """The rows whose leaders are among these modes or their opposites."""
        keys, factors = expansion(group, modes)
        leads = (keys[:, 0, 0] >> 2 == np.abs(pack(modes)))[:, None]
        parity, places, component = np.nonzero(leads & (factors != 0).transpose(1, 0, 2))
        index = (places, parity, component)
        return cls(group, keys[index], modes[places], factors[index], places)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def odd(self) -> Flags:
        return np.asarray(self.keys & 2 > 0)

    @property
    def evens(self) -> int:
        return len(self) - int(np.count_nonzero(self.keys & 2))

    @property
    def hold_the_mean(self) -> bool:
        return bool(len(self) and self.keys[0] == 0)


class Unknowns:
    """All rows of a grid, numbered layer after layer. Row r belongs to rank r % size."""

    def __init__(self, grid: Grid, group: Group, comm: Communicator) -> None:
        self.grid, self.group, self.comm = grid, group, comm
        #: (mode, parity, component)
        self.keys, self.factors = keys, factors = expansion(group, grid.modes)
        own_keys = grid.mode_keys
        #: Where the leader of each mode stands among the modes
        self.leaders = locate(own_keys, keys[:, 0, 0] >> 2)
        is_row = (factors != 0) & (self.leaders == np.arange(len(own_keys)))[:, None, None]
        numbers = np.zeros(keys.shape, dtype=np.int32)
        #: For each layer: this rank's rows, and how many rows all ranks have up to its end
        self.layers: list[Rows] = []
        self.ends: list[int] = []
        first = count = 0
        for layer in grid.layers:
            parity, places, component = np.nonzero(is_row[first : first + layer.modes].transpose(1, 0, 2))
            places += first
            numbers[places, parity, component] = count + np.arange(len(places))
            mine = slice((comm.rank - count) % comm.size, None, comm.size)
            index = (places[mine], parity[mine], component[mine])
            self.layers.append(Rows(group, keys[index], grid.modes[index[0]], factors[index], index[0]))
            first, count = first + layer.modes, count + len(places)
            self.ends.append(count)
        #: The number of the row behind each factor that is not zero
        self.numbers = numbers[self.leaders]


def moved(
    sources: Sequence[Rows], data: Sequence[Floats], targets: Sequence[Rows], comm: Communicator
) -> Iterator[tuple[int, int, Integers, Floats]]:
    """The ``data`` of some layers' rows, of any symmetry and on any ranks, as other rows. Collective.

    Yields a source layer, a target layer, which of the target's rows are concerned, and their data.
    """
    keys = np.concatenate([rows.keys for rows in targets])[:, None]
    shares = np.ones(keys.shape)
    if not _same_group(sources[0].group, targets[0].group):
        own_parity = np.arange(len(keys)), keys[:, 0] >> 1 & 1
        modes = np.concatenate([rows.modes for rows in targets])
        keys, factors = (array[own_parity] for array in expansion(sources[0].group, modes))
        shares = (factors / np.concatenate([rows.factors for rows in targets])[:, None]).real
    # Both components of a mode lie in one layer, so it is enough to ask for the greater.
    greater = keys[np.arange(len(keys)), np.abs(shares).argmax(axis=1)]
    numbers = np.repeat(np.arange(1, len(sources) + 1), [len(rows) for rows in sources])
    homes = Fetch(comm, np.concatenate([rows.keys for rows in sources]), greater)(numbers) - 1
    ends = np.cumsum([0, *map(len, targets)])
    for source, rows in enumerate(sources):
        found = np.flatnonzero(homes == source)
        if comm.size == 1 and not len(found):
            continue
        taken = sum(
            Fetch(comm, rows.keys, keys[found, part])(data[source]) * shares[found, part, None]
            for part in range(keys.shape[1])
        )
        cuts = np.searchsorted(found, ends)
        for target in np.flatnonzero(np.diff(cuts)).tolist():
            part = slice(cuts[target], cuts[target + 1])
            yield source, target, found[part] - ends[target], np.asarray(taken)[part]


def _same_group(first: Group, second: Group) -> bool:
    return len(first) == len(second) and (len(first) == 1 or first == second)
