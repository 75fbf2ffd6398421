"""The field as results hold it: Legendre coefficients for every mode, made a few modes at a time."""

import numpy as np

from qpmpi.arrays import Complexes, Floats
from qpmpi.parallel.fetch import Fetch
from qpmpi.solver.functional import Functional
from qpmpi.solver.unknowns import expansion


class Coefficients:
    """Stands for this rank's (mode, degree + 1) array. Making it is collective; slicing it is not."""

    def __init__(self, functional: Functional, vector: Floats) -> None:
        basis, rows = functional.basis, functional.rows
        keys, self._factors = expansion(rows.group, functional.products.modes)
        used = self._factors != 0
        wanted, places = np.unique(keys[used], return_inverse=True)
        self._places = np.zeros(keys.shape, dtype=np.int64)
        self._places[used] = places
        self._series = Fetch(functional.comm, rows.keys, wanted)(functional.series(vector))
        if len(wanted) == 0:
            self._series = np.zeros((1, self._series.shape[1]))
        self.shape = (len(keys), basis.degree + 2 * basis.order + 1)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, modes: slice) -> Complexes:
        terms = np.einsum("mpc,mpct->mtp", self._factors[modes], self._series[self._places[modes]])
        count = self.shape[1]
        return terms.reshape(len(terms), 2 * terms.shape[1])[:, :count] * np.sqrt(2 * np.arange(count) + 1)
