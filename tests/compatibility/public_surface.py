"""Print, as JSON, all that a user's program can rely on in the qpmpi that Python finds.

Run in an empty folder on a release, it gives the table that the tests hold later versions to.
"""

import argparse
import csv
import inspect
import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import qpmpi
from qpmpi.case.reading import KEYS
from qpmpi.cli.main import build_parser, main

CASE = 'interface = { twist = "2*atan(1/3)", half_width = 1 }\ngrid = { degree = 20, modes = 3 }\n'
FILES = {
    "case.toml": CASE,
    "field.toml": 'interface = { twin = "211" }\ngrid = { accuracy = 0.2 }\nsolver = { starts = 1 }\n',
    "iron.toml": """
        material = { element = "Fe", potential = "Fe_mm.eam.fs", minimisations = 4 }
        interface = { twin = "211" }
    """,
    "map.toml": "grid = { accuracy = 0.5 }\nsolver = { starts = 1 }\n",
    "table.csv": "name,interface.twin\ntwin,211\n",
    "points.csv": "y,z\n0,0\n1,1\n",
    "grains.txt": "10 20 30\n40 50 60\n",
    "scan.ang": "# Phase 1\n# MaterialName iron\n# Symmetry 43\n# LatticeConstants 2.87 2.87 2.87 90 90 90\n"
    + "".join(f"{0.3 + x // 2 / 2} 0.4 0.5 {x} {y} 100 0.9 1 1 0.5\n" for y in range(3) for x in range(4)),
}
COMMANDS = (
    "plan case.toml",
    "run case.toml -o out --no-picture --max-iterations 1",
    "run case.toml -o out --no-picture",
    "run case.toml -o relaxed --no-picture --relax --set solver.starts=1",
    "sweep case.toml -o sweep --no-picture --vary interface.half_width=1 --list",
    "sweep case.toml -o sweep --no-picture --vary interface.half_width=1",
    "analyze out --size 4",
    "plot out --kind convergence",
    "report out --size 2",
    "export out --size 2",
    "csl --axis 1 0 0 --max-sigma 5",
    "csl case.toml --near 37",
    "pcps case.toml --size 4 --epsilon 0.4",
    "pcps case.toml --size 12 --epsilon 0.4 --set interface.twist=30 --order --spectrum",
    "bulk bcc",
    "bulk bcc lam",
    "bulk bcc liquid --crossing alpha=0,0.1",
    "bulk bcc liquid --coexist",
    "doctor",
    "example",
    "example sigma-5",
    "csl --axis 0 0 1 --sigma 5 --count 2",
    "pcps case.toml --size 4 --epsilon 0.4 --merge --compare points.csv",
    "pcps fibonacci",
    "energy field.toml -o field --no-picture --max-iterations 1",
    "energy field.toml -o field --no-picture",
    "energy iron.toml -o iron --no-picture",
    "sweep field.toml -o energies --no-picture --energy --vary solver.seed=0",
    "map map.toml -o map --samples 10 --task 0",
    "lookup Fe",
    "lookup Fe --axis 110 --angle 30",
    "lookup Fe --table table.csv",
    "lookup Fe --plot angle --axis 100",
    "lookup Fe --ebsd scan.ang -o scan",
    "lookup Fe --grains grains.txt --mobility 1e-6",
)


def parameters(function):
    """By name: the position unless it is keyword-only, and the default unless it is required."""
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        entry = found[parameter.name] = {"kind": parameter.kind.name}
        if parameter.kind != parameter.KEYWORD_ONLY:
            entry["place"] = place
        if parameter.default is not parameter.empty:
            entry["default"] = repr(parameter.default)
    return found


def members(instance):
    names = (name for name in dir(instance) if not name.startswith("_") or name == "__call__")
    values = {name: getattr(instance, name) for name in names}
    return {name: parameters(value) if inspect.ismethod(value) else {} for name, value in values.items()}


def flags():
    [commands] = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    return {
        name: {
            flag: {"required": action.required, "takes_values": action.nargs != 0}
            | dict.fromkeys(action.choices or (), True)
            for action in parser._actions
            for flag in action.option_strings
        }
        for name, parser in commands.choices.items()
    }


def keys(value):
    """The keys of a JSON value, at every depth. "[]" stands for the entries of a list."""
    if isinstance(value, list):
        return {"[]": {key: inner for item in value for key, inner in keys(item).items()}}
    return {key: keys(item) for key, item in value.items()} if isinstance(value, dict) else {}


def answer(command):
    with redirect_stdout(io.StringIO()) as printed:
        code = main([*command.split(), "--json"])
    found = json.loads(printed.getvalue())
    if command == "doctor":  # whose findings, and so its exit code, belong to the machine
        return {"keys": {key: {} for key in keys(found)}}
    return {"exit": code, "keys": keys(found)}


def surface():
    for name, text in FILES.items():
        Path(name).write_text(text)
    answers = {command: answer(command) for command in COMMANDS}
    public = {name: getattr(qpmpi, name) for name in qpmpi.__all__}
    return {
        "functions": {name: parameters(each) for name, each in public.items() if inspect.isfunction(each)},
        "classes": {
            name: {base.__name__: {} for base in each.__mro__ if base.__module__ == "builtins"}
            for name, each in public.items()
            if inspect.isclass(each)
        },
        "Field": members(qpmpi.load_field("out")),
        "Case": members(qpmpi.load_case({})),
        "case keys": [qpmpi.load_case({"model": {"kind": kind}}).to_dict() for kind in ("lb", "lp")],
        "EnergyMap": members(qpmpi.load_map("Fe")),
        "Prediction": members(qpmpi.pcps("case.toml", epsilon=0.4, size=4)),
        "ModelSet": members(qpmpi.cut_and_project("fibonacci")),
        "accepted keys": dict.fromkeys(KEYS, True),
        "flags": flags(),
        "answers": answers,
        "sweep.csv": dict.fromkeys(next(csv.reader(Path("sweep/sweep.csv").read_text().splitlines())), True),
    }


if __name__ == "__main__":
    json.dump(surface(), sys.stdout, indent=1, sort_keys=True)
    print()
