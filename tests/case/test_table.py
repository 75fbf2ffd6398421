"""A table of cases gives the same rows however a spreadsheet has saved it, or else says what is wrong."""

import pytest

import qpmpi
from qpmpi.case.schema import angles_of
from qpmpi.case.table import read_table

CLEAN = "id,left.x,interface.twist,solver.max_iterations,Fe\n1,1 -1 0,36.87,12000,1.5\n2,3 1 0,-5,500,0.25\n"


@pytest.fixture
def read(tmp_path):
    def saved(text, encoding="utf-8", name="cases.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_table(tmp_path / name)

    return saved


def meaning(table):
    cases = [row.case(qpmpi.load_case({})) for row in table.rows]
    return [
        (case.left.x, angles_of(case)["twist"], case.solver.max_iterations, row.carried["Fe"].value)
        for case, row in zip(cases, table.rows, strict=True)
    ]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace("36.87", "36,87").replace("12000", "12.000"), "utf-8"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5").replace("0.25", "0,25"), "utf-8"),
        ("Name,my boundaries,,,\n,,,,\n" + CLEAN.replace("\n", ",,\n") + ",,,,\n\n# the end\n", "utf-8"),
        (CLEAN.replace("left.x,interface.twist", " Left.X , Interface.Twist (deg)"), "utf-8"),
        (
            CLEAN.replace("1 -1 0", '"[1, -1, 0]" ').replace("3 1 0", "[310]").replace("12000", '"12,000"'),
            "utf-8",
        ),
        (CLEAN.replace("-5", "\N{MINUS SIGN}5°").replace("1 -1 0", "1\xa0-1\xa00"), "utf-8"),
        (CLEAN.replace("-5", "'-5").replace("3 1 0", '"=""310"""').replace("500", "500.0"), "utf-8"),
        (CLEAN.replace("\n2,", f"\n{CLEAN.splitlines()[0]}\n2,"), "utf-8"),
    ],
)
def test_as_spreadsheets_save_it(read, text, encoding):
    assert meaning(read(text, encoding)) == [((1, -1, 0), 36.87, 12000, 1.5), ((3, 1, 0), -5, 500, 0.25)]


def test_decimal_commas_in_vectors_percentages_and_paths_beside_the_table(read, tmp_path):
    [row] = read("interface.shift;left.y;grid.accuracy;left.phase\n0,5 0 0,25;0,0,1;0,5%;iron.cif\n").rows
    assert row.keys == {
        "interface.shift": (0.5, 0, 0.25),
        "left.y": (0, 0, 1),
        "grid.accuracy": 0.005,
        "left.phase": str(tmp_path / "iron.cif"),
    }


def test_carried_columns_are_numbers_only_where_that_is_clear(read):
    rows = read("interface.twist;a;b;c;\n1;007;1,096;3;x\n2;8;2,500;n/a;\n").rows
    assert [[cell.value for cell in row.carried.values()] for row in rows] == [
        ["007", "1,096", "3", "x"],
        ["8", "2,500", "n/a", ""],
    ]
    assert list(rows[0].carried) == ["a", "b", "c", "column 5"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column that sets a key"),
        ("id,twist\n1,30\n", "did you mean 'interface.twist' for 'twist'"),
        ("interface.twsit\n30\n", "interface.twsit: unknown key; did you mean 'interface.twist'"),
        ("interface.twist,Interface.twist\n1,2\n", "heads two columns"),
        ("interface.twist\n", "no rows"),
        ("id,interface.twist\n1,36,87\n", "line 2: has more cells"),
        ("id,interface.twist\n1,30\n\n2,#DIV/0!\n", "line 4: interface.twist"),
        ("id,interface.twist\n1,30\n2,\n", "line 3: sets no key"),
        ("id,interface.twist\n1,30\nTotal,30\n", "line 3: .*not a case"),
        ('interface.twist,note\n1,"open\n2,b\n', "line 2: cannot be split"),
        ("left.cell;id\n8,9;1\n", "one length or two"),
        ("left.x\n1\n", "line 2: left.x"),
    ],
)
def test_what_cannot_be_understood_is_named(read, text, message):
    with pytest.raises(qpmpi.InputError, match=f"cases.csv: .*{message}"):
        read(text)


def test_a_workbook_and_a_row_whose_keys_conflict_are_named(read):
    with pytest.raises(qpmpi.InputError, match="save the sheet as CSV"):
        read("PK", name="cases.xlsx")
    with pytest.raises(qpmpi.InputError, match=r"cases\.csv: line 3: grid"):
        [row.case(qpmpi.load_case({})) for row in read("grid.degree,grid.modes\n20,1\n20,\n").rows]
