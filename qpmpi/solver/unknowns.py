"""The real unknowns of a symmetric field. Each is an even or an odd function of x, and is called a row.

Symmetry fixes the modes of an orbit from its leader, whose even and odd parts have up to two real components
each. A row's key is 4 * leader + 2 * parity + component, whatever the grid and the ranks. Rows are scaled so
that the mean square of the field is the sum of theirs.
"""

from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Complexes, Flags, Floats, Integers
from qpmpi.geometry.regions import pack
from qpmpi.geometry.symmetry import Operation, freedoms, orbits
from qpmpi.parallel.communicator import Communicator
from qpmpi.parallel.fetch import Fetch

Group = tuple[Operation, ...]


def expansion(group: Group, modes: Integers) -> tuple[Integers, Complexes]:
    """(mode, parity, component) keys and factors: c_k(x) is the sum of each factor times its key's row."""
    leaders, phase, conjugate, sign = orbits(group, modes)
    distinct, place = np.unique(leaders, return_inverse=True)
    factors = np.empty((len(modes), 2, 2), dtype=complex)
    for parity in (0, 1):
        directions, counts = freedoms(group, distinct, parity)
        own = (directions / np.sqrt(counts)[:, None])[place]
        factors[:, parity] = (
            np.where(conjugate[:, None] < 0, own.conj(), own) * (phase * sign**parity)[:, None]
        )
    return 4 * leaders[:, None, None] + np.arange(4).reshape(2, 2), factors


@dataclass(frozen=True, eq=False)
class Rows:
    """One rank's rows, the even ones first. Row r is Re(c_k / factors[r]) for k = modes[r], in its parity."""

    group: Group
    keys: Integers
    modes: Integers
    factors: Complexes
    places: Integers  # where each row's mode stands in the list that the rows were made from

    @classmethod
    def led_by(cls, group: Group, modes: Integers) -> "Rows":
        """The rows whose leaders are among these modes or their opposites. That of k = 0 comes first."""
        signed = pack(modes)
        leading = np.flatnonzero(orbits(group, modes)[0] == np.abs(signed))
        leading = leading[np.argsort(signed[leading] != 0, kind="stable")]
        keys, factors = (array.transpose(1, 0, 2) for array in expansion(group, modes[leading]))
        kept = factors != 0
        places = leading[np.nonzero(kept)[1]]
        return cls(group, keys[kept], modes[places], factors[kept], places)

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def odd(self) -> Flags:
        return np.asarray(self.keys & 2 > 0)

    @property
    def evens(self) -> int:
        return len(self) - int(self.odd.sum())

    @property
    def hold_the_mean(self) -> bool:
        return bool(len(self) and self.keys[0] == 0)

    def taken_from(self, source: "Rows", data: Floats, comm: Communicator) -> Floats:
        """The ``data`` of other rows, of any symmetry and on any ranks, as these rows. Collective."""
        own_parity = np.arange(len(self)), self.odd.astype(int)
        keys, factors = (array[own_parity] for array in expansion(source.group, self.modes))
        shares = (factors / self.factors[:, None]).real
        result = np.zeros((len(self), data.shape[1]))
        for component in (0, 1):
            needed = np.flatnonzero(shares[:, component])
            fetched = Fetch(comm, source.keys, keys[needed, component])(data)
            fetched *= shares[needed, component, None]
            result[needed] += fetched
        return result
