"""A result as a notebook uses it: a function of position that draws itself and gives its atoms."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qpmpi.case.arguments import chosen_one
from qpmpi.field.analysis import field as density
from qpmpi.field.analysis.atoms import DEFAULT_THRESHOLD
from qpmpi.field.analysis.measurements import measurements_of
from qpmpi.views.analysis_text import ONLY_THE_FIELD, boundary_name, energy_rows, short_warning

if TYPE_CHECKING:
    import ase
    from matplotlib.axes import Axes


class Field(density.Field):
    """The density phi(x, y, z) of a result. Make one with `load_field`.

    Lengths are in units of a. The interface is normal to x, and beyond the half-width the field is the
    bulk's. The coefficients stay in the file, and are read a block at a time for each evaluation.
    """

    def __repr__(self) -> str:
        summary = self.summary
        energies = [" ".join(row) for row in energy_rows(summary)]
        facts = [f"d = {self.dimension}, half-width {self.half_width:g} a", short_warning(summary).lower()]
        lines = [", ".join(filter(None, facts)), boundary_name(summary), *energies[:1]]
        return f"<Field {self.name!r}: " + "\n ".join(filter(None, lines)) + ">"

    def plot(
        self,
        kind: str = "density",
        ax: "Axes | None" = None,
        *,
        x: float = 0.0,
        centre: Sequence[float] = (0.0, 0.0),
        size: float | None = None,
        threshold: float = DEFAULT_THRESHOLD,
        epsilon: float | None = None,
    ) -> "Axes":
        """Draw one picture, and return its axes.

        kind: density, atoms, patches, cells, side, balls, profiles or convergence.
        ax: the matplotlib axes to draw on; by default those of a new pyplot figure. The profiles and the
            convergence divide their place into three panels, of which ``ax`` becomes the top one.
        x, centre, size, threshold, epsilon: the view, as for `analyze`.
        """
        from qpmpi.views.kinds import check_applies
        from qpmpi.views.pictures import KINDS, draw_picture
        from qpmpi.views.style import canvas

        kind = chosen_one("kind", kind, KINDS)
        measured = measurements_of(self, x=x, centre=centre, size=size, threshold=threshold, epsilon=epsilon)
        check_applies(KINDS, measured, kind)
        with canvas(None, ax, size=KINDS[kind].size) as axes:
            draw_picture(axes, measured, kind)
        return axes

    def to_ase(
        self,
        *,
        lattice_constant: float | None = None,
        elements: str | Sequence[str] | None = None,
        centre: Sequence[float] = (0.0, 0.0),
        size: float | None = None,
        depth: float | None = None,
        threshold: float = DEFAULT_THRESHOLD,
    ) -> "ase.Atoms":
        """The atoms that `export` writes with the same options, with their cell and its periodic directions.

        The arrays ``grain``, ``site`` and ``height`` describe each atom. ``info`` has the ``units``, the
        ``notes``, and the ``corner`` of the cell in the field's coordinates.
        """
        from qpmpi.field.analysis.structure import Supercell

        supercell = Supercell(
            self, lattice_constant=lattice_constant, elements=elements, centre=centre, size=size, depth=depth
        )
        if not len(atoms := supercell.atoms(threshold)):
            raise supercell.no_atoms(threshold)
        if self.summary.get("material"):
            atoms.info["notes"].insert(0, f"{ONLY_THE_FIELD}, which `qpmpi.load_atoms` gives")
        return atoms


def load_field(source: density.FieldLike) -> Field:
    """The field of a run, from its folder or its result.h5."""
    return source if isinstance(source, Field) else Field(density.stored(density.load_field(source)))
