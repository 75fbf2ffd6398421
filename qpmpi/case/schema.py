"""The keys of a case, with their types, limits and defaults. Each description ends an error message."""

import math
import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from qpmpi.case.expression import evaluate
from qpmpi.case.structure_file import is_inline, short_name

DEFAULT_ACCURACY = 0.01
MAX_NAMED_SIGMA = 2000
RELATIONSHIPS = ("kurdjumov-sachs", "nishiyama-wassermann", "bain", "pitsch", "burgers")

Coefficient = Annotated[float, Meta(ge=-1e3, le=1e3, description="a number from -1000 to 1000")]
Positive = Annotated[float, Meta(ge=1e-3, le=1e4, description="a number from 0.001 to 10000")]
Component = Annotated[float, Meta(ge=-1e6, le=1e6)]
Indices = Annotated[tuple[Component, ...], Meta(min_length=3, max_length=4)]
Triple = tuple[Component, Component, Component]
_DIRECTION = Meta(description='three numbers such as [1, 1, 0] or "[1 -1 0]", or four if hexagonal')
_ANGLE = Meta(description='degrees, as a number or a text such as "2*atan(1/3)"')
Direction = Annotated[Indices, _DIRECTION]
Plane = Annotated[
    Indices | None, Meta(description='three indices such as [3, 1, 0] or "(310)", or four if hexagonal')
]
Angle = Annotated[Component | str, _ANGLE]
Line = Annotated[str, Meta(min_length=1, max_length=2000)]
OptionalText = Annotated[Line | None, Meta(description="a text in quotes, of at most 2000 characters")]
Text = Annotated[str, Meta(max_length=2000, description="a text in quotes, of at most 2000 characters")]
Repeat = Annotated[int, Meta(ge=1, le=50)]
Switch = Annotated[bool, Meta(description="true or false")]


class ModelKeys(Struct, frozen=True, kw_only=True):
    """The free energy: Landau-Brazovskii (alpha, gamma, xi) or Lifshitz-Petrich (c, epsilon, kappa, q)."""

    kind: Annotated[Literal["lb", "lp"], Meta(description='"lb" or "lp"')] = "lb"
    alpha: Coefficient = 0.0
    gamma: Coefficient = 0.5
    xi: Positive = 1.0
    c: Positive = 24.0
    epsilon: Coefficient = -6.0
    kappa: Coefficient = 6.0
    q: Annotated[Annotated[float, Meta(ge=0.1, le=10)] | str, Meta(description="a number from 0.1 to 10")] = (
        "2*cos(15)"
    )


MODEL_KEYS = {"lb": ("alpha", "gamma", "xi"), "lp": ("c", "epsilon", "kappa", "q")}


class GrainKeys(Struct, frozen=True, kw_only=True):
    """One grain: its phase, and its orientation before tilt and twist."""

    phase: Annotated[str, Meta(description='a name such as "bcc", or a structure file')] = "bcc"
    x: Direction = (1.0, 0.0, 0.0)
    y: Direction = (0.0, 1.0, 0.0)
    mean_density: Coefficient = 0.0
    cell: Annotated[
        Annotated[tuple[Positive, ...], Meta(min_length=1, max_length=3)] | None,
        Meta(description="the fixed edge lengths [a], [a, c] or [a, b, c], in the model's units"),
    ] = None
    plane: Plane = None
    euler: Annotated[Triple | None, Meta(description="three Bunge angles in degrees")] = None
    #: In a checked case both grains have one if they differ in it, and otherwise neither has.
    element: Annotated[Line | None, Meta(description='a chemical symbol such as "Cu"')] = None


class InterfaceKeys(Struct, frozen=True, kw_only=True):
    """How the grains meet. Lengths are in units of the left grain's lattice constant."""

    twist: Angle = 0.0
    tilt: Angle = 0.0
    shift: Annotated[
        tuple[Coefficient, Coefficient, Coefficient], Meta(description="three numbers from -1000 to 1000")
    ] = (0.0, 0.0, 0.0)
    half_width: Annotated[float, Meta(ge=0.25, le=100, description="a number from 0.25 to 100")] = 8.0
    mass: Annotated[Literal["bulk", "zero", "open"], Meta(description='"bulk", "zero" or "open"')] = "bulk"
    normal: Annotated[Triple | None, Meta(description="three numbers, in the sample's axes")] = None
    axis: Annotated[Indices | None, _DIRECTION] = None
    angle: Annotated[Component | str | None, _ANGLE] = None
    sigma: Annotated[
        Annotated[int, Meta(ge=1, le=MAX_NAMED_SIGMA)] | None,
        Meta(description=f"a whole number from 1 to {MAX_NAMED_SIGMA}"),
    ] = None
    plane: Plane = None
    twin: Plane = None
    relationship: Annotated[
        Literal["kurdjumov-sachs", "nishiyama-wassermann", "bain", "pitsch", "burgers"] | None,
        Meta(description=f"one of {', '.join(RELATIONSHIPS)}"),
    ] = None


class MaterialKeys(Struct, frozen=True, kw_only=True):
    """A real metal, and the interatomic potential that gives its energies."""

    element: Annotated[Line, Meta(description='a chemical symbol such as "Fe"')]
    potential: Annotated[
        Line | Annotated[tuple[Line, ...], Meta(min_length=1, max_length=20)] | None,
        Meta(description="a file or an OpenKIM ID in quotes, or a list of one-element .eam files"),
    ] = None
    library: OptionalText = None
    pair_style: OptionalText = None
    pair_coeff: Annotated[
        Annotated[tuple[Line, ...], Meta(min_length=1, max_length=100)] | None,
        Meta(description="a text in quotes, or a list of them"),
    ] = None
    engine: Annotated[
        Literal["auto", "lammps", "matscipy"], Meta(description='"auto", "lammps" or "matscipy"')
    ] = "auto"
    minimisations: Annotated[int, Meta(ge=4, le=1000, description="a whole number from 4 to 1000")] = 40
    patches: Annotated[Literal["auto", "always"], Meta(description='"auto" or "always"')] = "auto"
    repeats: Annotated[
        tuple[Repeat, Repeat] | None, Meta(description="two whole numbers from 1 to 50, such as [1, 4]")
    ] = None


class GridKeys(Struct, frozen=True, kw_only=True):
    """Either a wanted accuracy, or a degree and a cube of modes."""

    accuracy: Annotated[
        Annotated[float, Meta(ge=1e-9, le=0.5)] | None, Meta(description="a relative error from 1e-9 to 0.5")
    ] = None
    degree: Annotated[
        Annotated[int, Meta(ge=4, le=4000)] | None, Meta(description="a whole number from 4 to 4000")
    ] = None
    modes: Annotated[
        Annotated[int, Meta(ge=1, le=2000)] | None, Meta(description="a whole number from 1 to 2000")
    ] = None


class SolverKeys(Struct, frozen=True, kw_only=True):
    """How the energy is minimised."""

    method: Annotated[Literal["lbfgs", "apg"], Meta(description='"lbfgs" or "apg"')] = "lbfgs"
    max_iterations: Annotated[int, Meta(ge=1, le=10**7, description="a whole number from 1 to 10^7")] = 10000
    tolerance: Annotated[float, Meta(ge=1e-12, le=1e-2, description="a number from 1e-12 to 0.01")] = 1e-7
    stability: Switch = False
    relax: Switch = False
    starts: Annotated[int, Meta(ge=1, le=1000, description="a whole number from 1 to 1000")] = 6
    seed: Annotated[int, Meta(ge=0, le=2**31, description="a whole number from 0 to 2^31")] = 0


class Case(Struct, frozen=True, kw_only=True, dict=True):
    """A checked case. Make one with `load_case`; its attributes are the tables and keys of the case file."""

    name: Text = ""
    comment: Text = ""
    model: ModelKeys = ModelKeys()
    left: GrainKeys = GrainKeys()
    right: GrainKeys = GrainKeys()
    interface: InterfaceKeys = InterfaceKeys()
    grid: GridKeys = GridKeys()
    solver: SolverKeys = SolverKeys()
    material: MaterialKeys | None = None

    def to_dict(self) -> dict[str, Any]:
        """Every key that applies, defaults included, in a form that `load_case` and JSON accept."""
        tables = msgspec.json.decode(msgspec.json.encode(self))
        tables["model"] = {key: tables["model"][key] for key in ("kind", *MODEL_KEYS[self.model.kind])}
        for grain in (tables["left"], tables["right"]):
            if form_of(self) != "directions":
                grain["x"] = grain["y"] = None
            elif grain["plane"]:
                grain["x"] = None
        return {
            name: {key: value for key, value in table.items() if value is not None}
            if isinstance(table, dict)
            else table
            for name, table in tables.items()
            if table is not None
        }

    def __repr__(self) -> str:
        phases = (short_name(grain.phase) for grain in (self.left, self.right))
        usual = dotted(Case(grid=GridKeys(accuracy=DEFAULT_ACCURACY)).to_dict())
        keys = [
            f"{key} = {_short(value)}"
            for key, value in dotted(self.to_dict()).items()
            if "." in key and not key.endswith(".phase") and value != usual.get(key)
        ]
        title = f"Case {self.name!r}" if self.name else "Case"
        return f"<{title}: {', '.join([' | '.join(phases), *keys])}>"

    def __reduce__(self) -> tuple[Any, ...]:  # That of msgspec would lose the given keys.
        return _restored, (self.to_dict(), self.__dict__.get("_given"))


def _restored(tables: dict[str, Any], given: dict[str, Any] | None) -> Case:
    case = msgspec.convert(tables, Case)
    return case if given is None else with_given(case, given)


def _short(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else repr(value)


def with_given(case: Case, given: Mapping[str, Any]) -> Case:
    """Record on a new case what `given_keys` returns. It is no part of the case's identity."""
    case.__dict__["_given"] = dict(given)
    return case


def form_of(case: Case) -> str:
    """How the case names its boundary: by "directions", "euler", "axis", "twin" or "relationship"."""
    keys = {
        "euler": case.left.euler,
        "axis": case.interface.axis,
        "twin": case.interface.twin,
        "relationship": case.interface.relationship,
    }
    return next((form for form, value in keys.items() if value is not None), "directions")


def has_two_elements(case: Case) -> bool:
    """Whether it is an interface between two materials, for which no field is solved."""
    return case.left.element != case.right.element


def elements_of(case: Case) -> tuple[str, str]:
    """Of the left and the right grain, in a case that has ``[material]``."""
    assert case.material
    return case.left.element or case.material.element, case.right.element or case.material.element


EXPRESSION_KEYS = ("interface.twist", "interface.tilt", "interface.angle", "model.q")
# These may change between a run and its restart, because the solution does not depend on them.
_INCIDENTAL = ("name", "comment", "solver.max_iterations", "solver.stability")


def dotted(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a case's tables under keys such as "interface.twist"."""
    flat: dict[str, Any] = {}
    for name, table in tables.items():
        if isinstance(table, dict):
            flat.update({f"{name}.{key}": value for key, value in table.items()})
        else:
            flat[name] = table
    return flat


def flattened(case: Case) -> dict[str, Any]:
    """The case under dotted keys, with its expressions evaluated."""
    flat = dotted(case.to_dict())
    return {key: evaluate(value) if key in EXPRESSION_KEYS else value for key, value in flat.items()}


def angles_of(case: Case) -> dict[str, float]:
    """The twist and the tilt, in degrees."""
    return {"twist": evaluate(case.interface.twist), "tilt": evaluate(case.interface.tilt)}


def differences(old: Case, new: Case) -> list[str]:
    """The keys in which two cases pose different problems, each with both of its values."""
    before, after = flattened(old), flattened(new)

    def same(one: Any, other: Any) -> bool:
        if isinstance(one, float) and isinstance(other, float):
            return math.isclose(one, other, rel_tol=1e-14)
        return bool(one == other)

    def shown(value: Any) -> Any:
        return (
            f"{short_name(value)} (checksum {zlib.crc32(value.encode()):08x})"
            if is_inline(str(value))
            else value
        )

    return [
        f"{key}: {shown(before.get(key, 'unset'))} there, {shown(after.get(key, 'unset'))} here"
        for key in before | after
        if key not in _INCIDENTAL and not same(before.get(key), after.get(key))
    ]
