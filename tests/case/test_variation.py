import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpmpi import InputError
from qpmpi.case.schema import elements_of
from qpmpi.case.variation import Variation

NAMES = st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=300)
BASE = {"interface": {"shift": [0.1, 0.2, 0.3]}}


def members(vary, base=BASE):
    return Variation(vary).members(base)


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("interface.twist", "10, 20,30", [10, 20, 30]),
        ("interface.twist", "5:20:5", [5, 10, 15, 20]),
        ("interface.twist", "0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("interface.twist", "0:10:4", [0, 4, 8]),
        ("interface.twist", "2:-2:-2", [2, 0, -2]),
        ("interface.twist", "1:3,atan2(1,0),'2*20'", [1, 2, 3, 90, 40]),
        ("interface.twist", "30,30.0,2*15,-0.0,0", [30, 0]),
        ("Solver.Seed", "1:3", [1, 2, 3]),
        ("solver.relax", "true,false", [True, False]),
        ("right.phase", "bcc,FCC", ["bcc", "fcc"]),
        ("left.x", "[1,0,0],[1, 0, 1]", [[1, 0, 0], [1, 0, 1]]),
        ("name", '"a,b", it\'s,"(",$HOME', ["a,b", "it's", "(", "$HOME"]),
    ],
)
def test_lists_and_ranges(key, text, expected):
    assert [member.values[key.lower()] for member in members({key: text})] == expected


def test_every_combination_with_the_last_key_fastest():
    found = members({"left.phase+right.phase": ["bcc", "fcc"], "interface.shift.y": np.array([0, 0.5])})
    assert [member.index for member in found] == [0, 1, 2, 3]
    assert [(m.case.left.phase, m.case.right.phase, m.case.interface.shift) for m in found] == [
        (phase, phase, (0.1, y, 0.3)) for phase in ("bcc", "fcc") for y in (0, 0.5)
    ]


def test_a_varied_key_may_complete_the_case():
    found = members({"grid.modes": "2:3"}, {"grid": {"degree": 20}})
    assert [(member.case.grid.degree, member.case.grid.modes) for member in found] == [(20, 2), (20, 3)]


def test_a_folder_is_named_by_its_values_alone():
    one = members({"interface.twist": "10,22.5", "right.phase": "fcc", "left.x": "[1,0,-1]"})
    other = members({"left.x": [[1, 0, -1]], "right.phase": "FCC", "interface.twist": "45/2"})
    assert one[1].folder == other[0].folder == "twist=22.5,left.x=1,0,-1,right.phase=fcc"


@given(
    st.sets(st.text(st.sampled_from("aA_./$' \"\n[]é"), max_size=4) | NAMES, min_size=1),
    st.sets(st.floats(1, 1.00001), min_size=1, max_size=3),
)
def test_different_values_get_different_folders_that_need_no_quotes(names, angles):
    found = members({"name": sorted(names), "interface.twist": sorted(angles)})
    assert len({member.folder for member in found}) == len(names) * len(angles)
    assert all(re.fullmatch(r"[a-z][a-z0-9_.,=+-]{1,130}", member.folder) for member in found)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "needs a key"),
        (["interface.twist"], "not a dictionary"),
        ({"interface.twsit": "1"}, "did you mean 'twist'"),
        ({"interface.shift.w": "1"}, "interface.shift.x"),
        ({"interface.twist": 5}, "put it in brackets"),
        ({"interface.twist": []}, "has no values"),
        ({"interface.twist": "1,,2"}, "an empty value"),
        ({"interface.twist": "atan(1,2"}, "unmatched bracket"),
        ({"interface.twist": "1:5:0"}, "not a range"),
        ({"interface.twist": "5:1:1"}, "not a range"),
        ({"interface.twist": "1:5:x"}, "not a range"),
        ({"interface.twist": "1,nan"}, "cannot be used"),
        ({"interface.half_width": "4,-1"}, "from 0.25 to 100"),
        ({"interface.twist": "0:1:1e-99"}, "limit of 10,000"),
        ({"interface.twist": "0:100", "interface.tilt": "0:100"}, "10,201 cases"),
        ({"interface.twist": "1", "Interface.Twist": "2"}, "varied twice"),
        ({"interface.shift": "[0,0,0]", "interface.shift.y": "1"}, "varied twice"),
    ],
)
def test_bad_values_are_refused(vary, message):
    with pytest.raises(InputError, match=message):
        members(vary)


@pytest.mark.parametrize("key", ["material.element", "right.element"])
def test_each_element_beside_a_fixed_one_is_a_case_of_its_own(key):
    found = members({key: "Ni,copper,Ag"}, {"left.element": "Ag"})
    assert [member.values[key] for member in found] == ["Ni", "Cu", "Ag"]
    assert [elements_of(member.case)[1] for member in found] == ["Ni", "Cu", "Ag"]
