"""Moving a field between grids, and out of one into a result's Legendre series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Complexes, Floats
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.unknowns import Rows, moved
from qpmpi.field.spectral.xbasis import XBasis, by_parity, projection
from qpmpi.parallel.fetch import Fetch


@dataclass(frozen=True, eq=False)
class LayeredField:
    """A field less its blend, without the functional that it came from: an entry for each layer."""

    rows: Sequence[Rows]
    bases: Sequence[XBasis]
    weights: Sequence[Floats]  # of the bases' own functions

    @classmethod
    def of(cls, functional: Functional, vector: Floats) -> "LayeredField":
        layers = functional.layers.values()
        weights = [
            part[:, : layer.basis.size] * layer.scale
            for layer, part in zip(layers, functional.weights(vector), strict=True)
        ]
        return cls([layer.rows for layer in layers], [layer.basis for layer in layers], weights)

    def on(self, target: Functional, shift: Floats) -> Floats:
        """The vector of the nearest field on another grid, of any symmetry. Collective."""
        layers = list(target.layers.values())
        weights = [layer.zeros() for layer in layers]
        for old, new, rows, data in moved(
            self.rows, self.weights, [each.rows for each in layers], target.comm
        ):
            layer = layers[new]
            matrices = projection(self.bases[old], layer.basis) / layer.scale
            weights[new][rows, : layer.basis.size] = by_parity(
                data, int(np.searchsorted(rows, layer.evens)), matrices
            )
        return target.vector(weights, shift)


class Coefficients:
    """Stands for the (mode, degree + 1) array of this rank's `modes`. Only making it is collective."""

    def __init__(self, functional: Functional, vector: Floats) -> None:
        slab, comm, unknowns = functional.slab, functional.comm, functional.unknowns
        field = LayeredField.of(functional, vector)
        series = np.concatenate(
            [
                by_parity(weights, rows.evens, projection(basis, slab) @ slab.series[0])
                for rows, basis, weights in zip(field.rows, field.bases, field.weights, strict=True)
            ]
        )
        series[functional.blend.rows] += functional.blend.series

        count = len(functional.grid.modes)
        mine = slice(math.ceil(count * comm.rank / comm.size), math.ceil(count * (comm.rank + 1) / comm.size))
        self.modes, self._factors = functional.grid.modes[mine], unknowns.factors[mine]
        used = self._factors != 0
        wanted, places = np.unique(unknowns.keys[mine][used], return_inverse=True)
        self._places = np.zeros(used.shape, dtype=np.int64)
        self._places[used] = places
        self._series = Fetch(comm, np.concatenate([rows.keys for rows in field.rows]), wanted)(series)
        if len(wanted) == 0:
            self._series = np.zeros((1, self._series.shape[1]))
        self.shape = (len(self.modes), slab.degree + 2 * slab.order + 1)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, modes: slice) -> Complexes:
        terms = np.einsum("mpc,mpct->mtp", self._factors[modes], self._series[self._places[modes]])
        count = self.shape[1]
        return terms.reshape(len(terms), 2 * terms.shape[1])[:, :count] * np.sqrt(2 * np.arange(count) + 1)
