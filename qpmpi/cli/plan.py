"""Say what a run would be: its dimension, projection matrix, size and memory; or what an energy costs."""

import argparse
from collections.abc import Iterator
from typing import Any

from qpmpi.cli.common import (
    DONE,
    add_case_arguments,
    aligned,
    naming_the_case,
    read_case,
    show,
    warn,
    warn_if_metal,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument("--ranks", type=int, default=1, metavar="N", help="forecast the memory for N ranks")
    parser.add_argument(
        "--energy", action="store_true", help="forecast the time and memory of `energy`, not `run`"
    )


def execute(arguments: argparse.Namespace) -> int:
    from qpmpi.api.plan import plan

    case = read_case(arguments)
    with naming_the_case(arguments):
        planned = plan(case, ranks=arguments.ranks, energy=arguments.energy)
    if not arguments.energy:
        warn_if_metal(arguments, case, "add --energy")
    for note in planned["notes"]:
        warn(note)
    show(arguments, planned, _lines(planned))
    return DONE


def _lines(planned: dict[str, Any]) -> list[str]:
    from qpmpi.field.model.boundary import boundary_lines
    from qpmpi.field.search.plan import in_units

    kind = "periodic" if planned["periodic"] else "quasiperiodic"
    sigma = f", Sigma {planned['sigma']}" if planned["sigma"] else ""
    y, z = (
        " ".join(f"{round(entry, 6) + 0.0:9.6f}" for entry in row) or "none" for row in planned["projection"]
    )
    geometry = [
        *(boundary_lines(planned["boundary"]) if "boundary" in planned else ()),
        ("dimension", f"{planned['dimension']} ({kind}{sigma})"),
    ]
    projection = [("projection, y", y), ("projection, z", z)]
    if "seconds" in planned:
        return aligned([*geometry, *_cost_of_energy(planned)])
    if "lattice_constants" in planned:
        return aligned([*geometry, *projection, *_two_lattices(planned)])
    basis = f" (expected for accuracy {planned['accuracy']:g})" if planned["accuracy"] else ""
    ranks = f"{planned['ranks']} ranks" if planned["ranks"] > 1 else "1 rank"
    return aligned(
        [
            *geometry,
            ("lattice constant", f"{planned['lattice_constant']:.8g}"),
            *projection,
            ("symmetry order", planned["symmetry_order"]),
            ("modes", f"{planned['modes']:,}{basis}"),
            ("degree", planned["degree"]),
            ("grid", " x ".join(map(str, planned["grid_points"])) or "one point"),
            ("memory", f"{in_units(planned['memory_bytes'])} in all, on {ranks}"),
            (
                "advised ranks",
                f"{planned['advised_ranks']} (twice as many would save under a fifth of the time)",
            ),
        ]
    )


def _cost_of_energy(planned: dict[str, Any]) -> Iterator[tuple[str, object]]:
    from qpmpi.field.search.plan import in_time, in_units

    if "atoms" in planned:
        yield "method", planned["atomistic_method"]
        yield "atoms", f"about {planned['atoms']:,} in the largest structure"
    else:
        yield "method", planned["method"]
        yield "modes", f"about {planned['modes']:,}, for accuracy {planned['accuracy']:g}"
    ranks = "1 rank" if planned["ranks"] == 1 else f"{planned['ranks']} ranks"
    yield "time", f"about {in_time(planned['seconds'])} on {ranks}"
    yield "memory", f"about {in_units(planned['memory_bytes'])} in all"


def _two_lattices(planned: dict[str, Any]) -> Iterator[tuple[str, object]]:
    yield "lattice constants", " | ".join(f"{each:.4f} A" for each in planned["lattice_constants"])
    if planned["misfit"]:
        yield "misfit", " and ".join(dict.fromkeys(f"{each:+.2%}" for each in planned["misfit"]))
    if spacings := planned["o_lattice_spacings"]:
        yield "O-lattice", f"dislocations {', '.join(f'{each:.1f}' for each in spacings)} A apart"
