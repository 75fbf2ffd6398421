"""Moving a field between grids, and out of one into a result's Legendre series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qpmpi.arrays import Complexes, Floats, Integers
from qpmpi.crystallography.regions import locate
from qpmpi.field.solver import ownership
from qpmpi.field.solver.functional import Functional
from qpmpi.field.solver.unknowns import Rows, moved
from qpmpi.field.spectral.xbasis import XBasis, by_parity, projection

_MODE_BYTES = 160  # that `Coefficients` keeps for each mode beside the weights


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
            np.multiply(part, layer.scale, out=part)[:, : layer.basis.size]
            for layer, part in zip(layers, functional.weights(vector), strict=True)
        ]
        return cls([layer.rows for layer in layers], [layer.basis for layer in layers], weights)

    def on(self, target: Functional, shift: Floats) -> Floats:
        """The vector of the nearest field on another grid, of any symmetry."""
        layers = list(target.layers.values())
        weights = [layer.zeros() for layer in layers]
        for old, new, rows, data in moved(self.rows, self.weights, [each.rows for each in layers]):
            layer = layers[new]
            matrices = projection(self.bases[old], layer.basis) / layer.scale
            weights[new][rows, : layer.basis.size] = by_parity(
                data, int(np.searchsorted(rows, layer.evens)), matrices
            )
        return target.vector(weights, shift)


class Coefficients:
    """Stands for the (mode, degree + 1) array of this rank's `modes`, and makes the rows that are asked for.

    Rank after rank, the modes are in the same order on any number of ranks.
    """

    def __init__(self, functional: Functional, vector: Floats) -> None:
        slab, grid, unknowns = functional.slab, functional.grid, functional.unknowns
        self._order = ownership.in_order(functional.problem.bicrystal.group, grid.mode_keys)
        self.modes, self.layer_of = grid.modes[self._order], grid.layer_of[self._order]
        self.shape = (len(self.modes), slab.degree + 2 * slab.order + 1)
        self._factors, self._numbers = unknowns.factors, unknowns.numbers
        field = LayeredField.of(functional, vector)
        self._layers = {
            number: (rows.evens, weights, projection(basis, slab) @ slab.series[0])
            for number, rows, basis, weights in zip(
                functional.layers, field.rows, field.bases, field.weights, strict=True
            )
        }
        self._blend_rows, self._blend = functional.blend.rows, functional.blend.series
        weights_held = sum(unknowns.totals[n].sum() * layer.width for n, layer in functional.layers.items())
        #: About what it takes on all ranks together, which is far less than the array that it stands for
        self.held_bytes = float(8 * weights_held + _MODE_BYTES * grid.count)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, part: slice | Integers) -> Complexes:
        modes, count = self._order[part], self.shape[1]
        terms = np.zeros((len(modes), self._blend.shape[1], 2), dtype=complex)
        for layer in self._layers:
            concerned = np.flatnonzero(self.layer_of[part] == layer)
            factors, numbers = self._factors[modes[concerned]], self._numbers[modes[concerned]]
            is_used = factors != 0
            if not is_used.any():
                continue
            rows = ownership.distinct(numbers[is_used])
            series, places = self._series(layer, rows), np.where(is_used, np.searchsorted(rows, numbers), 0)
            for parity in (0, 1):
                first, second = (factors[:, parity, c, None] * series[places[:, parity, c]] for c in (0, 1))
                # A factor of zero meets any row, so the sign of a zero would depend on the rank's other rows.
                terms[concerned, :, parity] = first + second + 0j
        return terms.reshape(len(terms), 2 * terms.shape[1])[:, :count] * np.sqrt(2 * np.arange(count) + 1)

    def _series(self, layer: int, rows: Integers) -> Floats:
        """Of the whole field, for some rows of a layer in their order."""
        evens, weights, matrices = self._layers[layer]
        series = by_parity(weights[rows], int(np.searchsorted(rows, evens)), matrices)
        if layer == 0:
            blended = locate(self._blend_rows, rows)
            series[blended >= 0] += self._blend[blended[blended >= 0]]
        return series
