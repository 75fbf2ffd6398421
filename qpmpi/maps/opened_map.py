"""A map that has been read and fitted: the function, and what it is of."""

from dataclasses import dataclass
from pathlib import Path

from qpmpi.crystallography.mapped_phase import MappedPhase
from qpmpi.errors import InputError
from qpmpi.maps.function import EnergyFunction
from qpmpi.maps.map_file import Material, read_map


@dataclass(frozen=True, eq=False)
class OpenedMap:
    path: Path
    name: str
    samples: int
    function: EnergyFunction
    material: Material | None

    @property
    def phase(self) -> MappedPhase:
        return self.function.phase

    @property
    def element(self) -> str | None:
        return self.material.element if self.material else None


def open_map(path: Path) -> OpenedMap:
    record = read_map(path)
    try:
        function = EnergyFunction(record)
    except InputError as error:
        raise error.within(path) from None
    return OpenedMap(path.absolute(), record.name, len(record.computed), function, record.material)
