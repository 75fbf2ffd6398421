"""Values as people type them, the forms that name a boundary, and the keys that a case itself sets."""

import json
import pickle

import pytest

from qpmpi import InputError, load_case
from qpmpi.case.reading import given_keys, parse_value
from qpmpi.case.schema import differences, flattened
from qpmpi.case.variation import Variation

FORMS = {
    "directions": {"left.x": "1 1 1", "right.x": "(111)", "right.y": "[1-10]"},
    "planes": {"left.plane": "(310)", "right.plane": "(3-10)", "right.y": "[001]"},
    "euler": {"left.euler": [1, 2, 3], "right.euler": "4 5 6", "interface.normal": [0, 0, 1]},
    "angle": {"interface.axis": "[001]", "interface.angle": "2*atan(1/3)", "interface.plane": "(310)"},
    "sigma": {"interface.axis": "[001]", "interface.sigma": 5},
    "twin": {"interface.twin": "{112}"},
    "relationship": {"right.phase": "fcc", "interface.relationship": "bain"},
    "metal": {"material.element": "Al", "model.alpha": -0.1, "interface.twin": "111"},
    "pair lines": {"material.element": "Fe", "material.pair_style": "zero 3", "material.pair_coeff": "* *"},
    "odd metal": {"material.element": "Mn", "left.phase": "bcc"},
}
# What `to_dict` wrote in the first release, for a case with left.x = [0, 0, 1] and a twist.
GRAIN = {"phase": "bcc", "x": [1.0, 0.0, 0.0], "y": [0.0, 1.0, 0.0], "mean_density": 0.0}
FIRST_RELEASE = {
    "name": "",
    "comment": "",
    "model": {"kind": "lb", "alpha": 0.0, "gamma": 0.5, "xi": 1.0},
    "left": GRAIN | {"x": [0.0, 0.0, 1.0]},
    "right": GRAIN,
    "interface": {"twist": 30.0, "tilt": 0.0, "shift": [0.0, 0.0, 0.0], "half_width": 8.0, "mass": "bulk"},
    "grid": {"accuracy": 0.01},
    "solver": {"method": "lbfgs", "max_iterations": 10000, "tolerance": 1e-7, "stability": False}
    | {"relax": False, "starts": 6, "seed": 0},
}


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        *(
            ("left.x", typed, [1, -1, 0])
            for typed in (
                "[1 -1 0]",
                "1 -1 0",
                "[1-10]",
                "<1, -1, 0>",
                "1;-1;0",
                "[11\u03040]",
                "1 \u22121 0",
            )
        ),
        *(
            ("left.plane", typed, [3, 1, 0])
            for typed in ("(310)", "{310}", "{3, 1, 0}", "310", "[310]", "(3 1 0)")
        ),
        ("left.plane", "{10-12}", [1, 0, -1, 2]),
        ("left.plane", "(10 -1 2)", [10, -1, 2]),
        ("left.y", "[001]", [0, 0, 1]),
        ("left.y", "[-110]", [-1, 1, 0]),
        ("left.y", "(1/2) (1/2) 0", [0.5, 0.5, 0]),
        ("interface.shift", "1/4 0 -½", [0.25, 0, -0.5]),
        ("interface.shift", '["1/4", 0, 0]', [0.25, 0, 0]),
        ("interface.half_width", "1/2", 0.5),
        *(("interface.twist", typed, 30) for typed in ("30°", "30 °", "30 Degrees", "030", "60°/2")),
        ("left.cell", "9", [9]),
        ("solver.relax", "TRUE", True),
        ("solver.starts", "3.0", 3),
    ],
)
def test_spellings_in_a_file_and_on_the_command_line(key, typed, value):
    for given in [parse_value(typed)] + [typed] * ('"' not in typed):
        assert flattened(load_case({key: given}))[key] == value


def test_names_in_any_letter_case():
    for typed in ("Kurdjumov\u2013Sachs", "K-S", "KURDJUMOV SACHS"):
        assert load_case({"Interface": {"Relationship": typed}}).interface.relationship == "kurdjumov-sachs"
    assert load_case({"interface": {"axis": "001", "sigma": "Σ5"}}).interface.sigma == 5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"left.x": "[11010]"}, "left.x: .* is ambiguous"),
        ({"left.x": {3, 1, 0}}, "left.x: is a set"),
        ({"left.x": "1 10"}, "left.x: .* three numbers"),
        ({"left.x": "0,5 0 0"}, "left.x: "),
        ({"interface.shift": "100"}, "interface.shift: .* three numbers"),
        ({"left.cell": "2.87 Å"}, "left.cell: is in the model's units, not in angstroms"),
        ({"left.x": "100", "left.plane": "100"}, "left.plane: stands in place of left.x"),
        (FORMS["sigma"] | {"interface.angle": 3}, "interface.sigma: stands in place of interface.angle"),
        (
            FORMS["sigma"] | {"left.y": "010"},
            "left.y: cannot be combined with interface.axis and interface.s",
        ),
        (FORMS["euler"] | FORMS["twin"], "left.euler, .* cannot be combined with interface.twin"),
        (FORMS["euler"] | {"interface.plane": "100"}, "interface.plane: .* does not go with left.euler"),
        ({"left.euler": [0, 0, 0]}, "left.euler: needs right.euler"),
        ({"interface.normal": [0, 0, 1]}, "interface.normal: needs left.euler"),
        ({"interface.axis": "001"}, "interface.axis: needs interface.angle or interface.sigma"),
        ({"interface.sigma": 5}, "interface.sigma: needs interface.axis"),
        ({"interface.relationship": "burger"}, "did you mean 'burgers'"),
    ],
)
def test_what_is_ambiguous_or_mixed_names_its_keys(keys, message):
    with pytest.raises(InputError, match=message):
        load_case(keys)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_survives_json_and_an_override(form):
    case = load_case(FORMS[form])
    stored = json.loads(json.dumps(case.to_dict()))
    assert load_case(stored) == load_case(given_keys(case)) == case
    assert load_case(stored).to_dict() == stored
    assert differences(case, load_case(stored, {"interface.tilt": 2})) == [
        "interface.tilt: 0.0 there, 2.0 here"
    ]


def test_an_override_replaces_its_alternative_and_the_defaults_of_other_forms():
    members = Variation({"interface.angle": "10,20°"}).members(FORMS["sigma"])
    assert [(m.case.interface.angle, m.case.interface.sigma) for m in members] == [(10, None), (20, None)]
    assert load_case(FORMS["planes"], {"left.x": "100"}).left.plane is None
    assert load_case(load_case({}).to_dict(), FORMS["euler"]) == load_case(FORMS["euler"])
    assert load_case(FORMS["twin"], {"interface.twin": None}) == load_case({})
    aluminium = load_case({"material.element": "Al"}).to_dict()
    assert load_case(aluminium, {"material.element": "Fe"}) == load_case({"material.element": "Fe"})


def test_a_case_of_the_first_release_is_the_same_case():
    case = load_case({"left.x": [0, 0, 1], "interface.twist": 30})
    assert load_case(FIRST_RELEASE) == case and case.to_dict() == FIRST_RELEASE
    assert given_keys(load_case(FIRST_RELEASE)) == given_keys(case)
    for source in (case, FIRST_RELEASE):
        with pytest.raises(InputError, match=r"model\.kappa: belongs to"):
            load_case(source, {"model.kappa": 1})


def test_a_key_counts_as_given_even_at_its_default():
    case = load_case(load_case({"interface.mass": "bulk"}), {"interface.half_width": 8})
    assert case == load_case({})
    assert set(given_keys(pickle.loads(pickle.dumps(case)))) == {"interface.mass", "interface.half_width"}


def test_a_case_prints_in_a_line():
    case = load_case({"name": "mine"} | FORMS["sigma"])
    assert repr(case) == "<Case 'mine': bcc | bcc, interface.axis = [0, 0, 1], interface.sigma = 5>"
