"""Case files, overrides and expressions."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qpmpi import InputError, load_case
from qpmpi.case.expression import evaluate
from qpmpi.case.reading import KEYS, parse_value
from qpmpi.case.schema import differences

TEXT = 'name = "Σ5"\n[left]\nphase = "fcc"\n[interface]\ntwist = "2*atan(1/3)"\nhalf_width = 4\n'


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None, encoding="utf-8"):
        (tmp_path / "case.toml").write_bytes(text.encode(encoding))
        return load_case(tmp_path / "case.toml", overrides)

    return load


def test_defaults(load):
    case = load("[interface]\ntwist = 30")
    assert (case.name, case.model.kind, case.model.gamma, case.right.phase) == ("case", "lb", 0.5, "bcc")
    assert (case.interface.half_width, case.interface.mass, case.grid.accuracy) == (8, "bulk", 0.01)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, ending):
    assert load(TEXT.replace("\n", ending), encoding=encoding) == load(TEXT)


def test_letter_case(load):
    assert load(TEXT.replace("[left]", "[Left]").replace("fcc", " FCC").replace("half", "HALF")) == load(TEXT)


def test_a_code_page_is_named_not_guessed(load):
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        load('\nname = "Ångström"', encoding="cp1252")


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "gbk", "cp932", "cp949"])
def test_a_code_page_passes_in_comments_and_as_a_degree_sign(load, encoding):
    assert load('[interface] # § 30°\ntwist = "30°"', encoding=encoding).interface.twist == 30


def test_a_case_pasted_from_a_page(load):
    pasted = "```toml\nname\u00a0= “a b”\ncomment = '“c”\u00a0'\n[left]\nx = [1, \u22121, 0]\n"
    case = load(pasted + "[solver]\nrelax = True\n```\n")
    assert (case.name, case.comment, case.left.x, case.solver.relax) == ("a b", "“c”\u00a0", (1, -1, 0), True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no keys"),
        ("[interface]\ntwist = 30,5", "not valid TOML.*line 2"),
        ("[interface]\ntwsit = 30", "interface.twsit: unknown key; did you mean 'twist'"),
        ("twist = 30", "did you mean 'interface.twist'"),
        ("[interfaces]\ntwist = 30", "unknown table; did you mean 'interface'"),
        ("[[left]]\nphase = 'bcc'", "it is a table"),
        ("[interface]\ntwist = 1\nTwist = 2", "given twice"),
        ("[interface]\ntwist = nan", "interface.twist: nan"),
        ("[interface]\ntwist = '1/0'", "interface.twist: .* has no value"),
        ("[interface]\ntwist = true", "interface.twist: True"),
        ("[interface]\nhalf_width = -1", "interface.half_width: .* from 0.25"),
        ("[interface]\nshift = [0, inf, 0]", "interface.shift"),
        ("[model]\ngamma = '0,5'", "model.gamma: '0,5' cannot be used; give a number"),
        ("[model]\ngamma = 1\nkappa = 1", "model.kappa: belongs to"),
        ("[model]\nq = '-1'", "model.q"),
        ("[model]\nq = '1e9'", "model.q"),
        ("[left]\nx = [1, 0]", "left.x: .* three numbers"),
        ('[left]\nphase = "a\\u0000.cif"', "left.phase"),
        ("[grid]\ndegree = 20", "either accuracy, or both"),
        ("[grid]\naccuracy = 0.1\ndegree = 20\nmodes = 2", "either accuracy, or both"),
        ("[grid]\ndegree = 20.5\nmodes = 2", "grid.degree: .* whole number"),
        ("[solver]\nmethod = 'newton'", 'solver.method: .* "lbfgs"'),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=rf"case\.toml: .*{message}"):
        load(text)


def test_what_is_not_a_case_file(tmp_path):
    (tmp_path / "large.toml").write_text("#" * 2**21)
    for name, message in [("absent.toml", "cannot be read"), ("", "cannot be read"), ("large.toml", "limit")]:
        with pytest.raises(InputError, match=message):
            load_case(tmp_path / name)


def test_overrides_replace_the_other_kind_of_grid_and_model(load):
    text = "[model]\ngamma = 1\n[grid]\ndegree = 20\nmodes = 2"
    case = load(text, {"grid.accuracy": 0.1, "model.kind": "LP", "left.x": np.array([0, 0, 1])})
    assert (case.grid.degree, case.grid.accuracy, case.model.kind, case.left.x) == (
        None,
        0.1,
        "lp",
        (0, 0, 1),
    )
    assert load(text, {"grid.modes": 3}).grid.degree == 20


def test_structure_files_are_found_beside_the_case_but_overrides_from_here(load, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    case = load("[left]\nphase = 'Fe.cif'", {"right.phase": "POSCAR"})
    assert (case.left.phase, case.right.phase) == (str(tmp_path / "Fe.cif"), str(tmp_path / "here/POSCAR"))


@pytest.mark.parametrize(
    "text", [TEXT, "[model]\nc = 30\n[right]\ncell = [9]\n[grid]\ndegree = 20\nmodes = 2"]
)
def test_a_case_survives_json(load, text):
    assert load_case(json.loads(json.dumps(load(text).to_dict()))) == load(text)


def test_differences_are_in_the_problem_not_in_its_spelling(load):
    same = {
        "interface.twist": math.degrees(2 * math.atan(1 / 3)),
        "name": "other",
        "solver.max_iterations": 5,
    }
    assert differences(load(TEXT), load(TEXT, same)) == []
    assert differences(load(TEXT), load(TEXT, {"model.gamma": 1})) == ["model.gamma: 0.5 there, 1.0 here"]


@pytest.mark.parametrize(
    ("text", "value"),
    [("24", 24), ("[1, 0]", [1, 0]), (" fcc", "fcc"), ("2*3", "2*3"), (".5", 0.5), ("True", True)],
)
def test_values_on_the_command_line(text, value):
    assert parse_value(text) == value


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*atan(sqrt(2))", 109.47122063449069),
        ("ArcCos(1/2)", 60),
        ("-2^2", -4),
        ("atan2(1, -1)", 135),
        ("sin(30)", 0.5),
    ],
)
def test_expressions_are_in_degrees(text, value):
    assert evaluate(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    "text", ["abs(1)", "(1).real", "9^9^9", "1e999", "sqrt(-1)", "sqrt()", "30,5", "1" * 300, "", "\0"]
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        evaluate(text)


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=4,
)


@given(st.dictionaries(st.sampled_from(sorted(KEYS)), values, max_size=2))
def test_any_values_give_a_storable_case_or_a_message(overrides):
    try:
        case = load_case({}, overrides)
    except InputError:
        return
    assert load_case(json.loads(json.dumps(case.to_dict(), allow_nan=False))) == case


def test_a_component_of_a_key_is_referred_to_that_key():
    with pytest.raises(InputError, match=r"the whole of interface\.shift, as three numbers"):
        load_case({}, {"interface.shift.y": 0.1})
