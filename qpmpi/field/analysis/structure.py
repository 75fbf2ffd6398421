"""From a field to `ase.Atoms`: a finite piece of the bicrystal, with elements, in angstroms."""

from collections.abc import Sequence
from functools import cached_property

import ase
import numpy as np

from qpmpi.case.numbers import number
from qpmpi.errors import InputError
from qpmpi.field.analysis.atoms import SampledBox, checked_threshold
from qpmpi.field.analysis.chemistry import Chemistry, checked_symbols
from qpmpi.field.analysis.field import FieldLike, load_field, stored
from qpmpi.field.analysis.periods import periods_of, uniform_direction
from qpmpi.field.analysis.profile import profile_of
from qpmpi.field.analysis.supercell import atoms_in, cut_of, sampled, with_vacuum
from qpmpi.field.analysis.window import MAX_SIZE, window_on

MAX_ATOMS = 5_000_000


class Supercell:
    """The piece of a field that `export`'s options select."""

    def __init__(
        self,
        result: FieldLike,
        *,
        lattice_constant: float | None = None,
        elements: str | Sequence[str] | None = None,
        centre: Sequence[float] = (0.0, 0.0),
        size: float | None = None,
        depth: float | None = None,
    ) -> None:
        self.field = field = load_field(result)
        self._chemistry = Chemistry(field, checked_symbols(elements))
        self.notes: list[str] = []
        self.scale, self.units = 1.0, "angstrom"  # The scale is the length of a in the files' units.
        if lattice_constant is not None:
            self.scale = number("lattice_constant", lattice_constant, 1e-3, 1e6)
        elif default := self._chemistry.lattice_constant():
            self.scale = default[0]
            self.notes.append(default[1])
        else:
            self.units = "a"
        if self.units == "angstrom":
            self.notes += self._chemistry.size_warnings(self.scale)
        window = window_on(field, centre=centre, size=size)
        self.cut = cut_of(
            field,
            periods_of(field, self._chemistry.alloys.values()),
            centre=window.centre,
            size=None if size is None else window.size,
            depth=field.half_width if depth is None else number("depth", depth, 0.05, MAX_SIZE),
        )
        self.cell = with_vacuum(field, self.cut)

    @cached_property
    def _density(self) -> SampledBox:
        return sampled(self.field, self.cut.one_period)

    @cached_property
    def _interface(self) -> float:
        return profile_of(self.field).position or 0.0

    def atoms(self, threshold: float) -> ase.Atoms:
        """The atoms at a threshold, which may be none. They are found in one period, which is then repeated.

        The cell's corner is at zero; ``info["corner"]`` is where it lies in the field.
        """
        period, copies = self.cut.one_period, int(np.prod(self.cut.repeats))
        found = atoms_in(
            self.field, period, self._density.atoms(checked_threshold(threshold), self._interface)
        )
        keep, exact = self._chemistry.stoichiometric(found, period)
        found, notes = found.only(keep), list(self.notes)
        if len(found) * copies > MAX_ATOMS:
            raise InputError(
                f"the cell would hold {len(found) * copies:,} atoms, and the limit is {MAX_ATOMS:,}",
                "choose a smaller size or depth",
            )
        if len(found) and found.faint:
            notes.append(
                f"{found.faint * copies} weaker peaks are left out; a lower threshold makes them atoms"
            )
        if len(found) and not exact:
            notes.append(
                "the composition is not the bulk's; a greater depth or a lower threshold may restore it"
            )

        fractions = self.cell.fractions((found.positions[:, None] + self.cut.translations).reshape(-1, 3))
        atoms = ase.Atoms(
            numbers=self._chemistry.numbers(found).repeat(copies),
            scaled_positions=np.where(self.cell.periodic, fractions.round(9) % 1, fractions),
            cell=self.cell.edges * self.scale,
            pbc=self.cell.periodic,
            info={
                "name": self.field.name,
                "converged": self.field.converged,
                "units": self.units,
                "corner": self.cell.corner * self.scale,
                "interface": self._interface * self.scale,
                "dimension": 3 if uniform_direction(self.field) is None else 2,
                "notes": notes,
            },
        )
        for name, column in (("grain", found.grains), ("site", found.sites), ("height", found.heights)):
            atoms.new_array(name, column.repeat(copies))
        return atoms

    def no_atoms(self, threshold: float) -> InputError:
        return InputError(
            f"the {checked_threshold(threshold):.0%} level set has no separate atoms here",
            "export the density (vti), or widen the view",
            key=stored(self.field).path,
        )
