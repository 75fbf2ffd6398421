"""The manual against the code: its links, its names and its short examples.

tests/views/test_tutorial.py runs the examples that solve a boundary.
"""

import pkgutil
import re
import shlex
import tomllib
from pathlib import Path

import pytest

import qpmpi
from qpmpi.case.schema import Case
from qpmpi.cli import COMMANDS
from qpmpi.cli.main import build_parser, main

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def examples(language):
    return [
        text
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
    ]


def links(page):
    """Each as the file and the anchor that it leads to."""
    found = re.findall(r'(?:\]\(|src=")(?!http)([^)"#\s]*)#?([^)"\s]*)', re.sub(r"`.*?`", "", prose(page)))
    return [(page.parent / name if name else page, anchor) for name, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    dead = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert dead == []


@pytest.mark.parametrize("index", [ROOT / "README.md", DOCS / "index.md"], ids=["README", "index"])
def test_the_index_has_every_page(index):
    assert set(DOCS.glob("*.md")) - {target for target, _ in links(index)} - {index} == set()


def test_every_picture_is_shown():
    assert set(DOCS.glob("images/*")) - {target for page in PAGES for target, _ in links(page)} == set()


def test_the_pages_that_the_program_names_exist():
    sources = [*ROOT.glob("qpmpi/**/*.py"), *ROOT.glob("jobs/**/*.toml"), *ROOT.glob("tools/**/*.py")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_each_equation_of_the_paper_leads_to_code_that_exists():
    rows = re.findall(r"^\| ([\d, ]+) \|.*\|(.*)\|$", prose(DOCS / "code.md"), re.MULTILINE)
    assert sorted(int(number) for numbers, _ in rows for number in numbers.split(",")) == list(range(1, 56))
    for _, code in rows:
        names = re.findall(r"`(.*?)`", code)
        assert names and all(pkgutil.resolve_name(f"qpmpi.{name}") for name in names)


def test_the_reference_has_every_public_name_and_command():
    assert set(qpmpi.__all__) - set(re.findall(r"`(\w+)", prose(DOCS / "python.md"))) == set()
    assert set(COMMANDS) - set(re.findall(r"`(\w+)`", prose(DOCS / "commands.md"))) == set()


def test_the_reference_has_every_key_of_a_case():
    case = qpmpi.load_case({"material": {"element": "Fe", "potential": "Fe_mm.eam.fs"}})
    tables = [case, *(getattr(case, name) for name in Case.__struct_fields__)]
    keys = {key for table in tables for key in getattr(table, "__struct_fields__", ())}
    text = "".join((DOCS / name).read_text("utf-8") for name in ("cases.md", "naming.md", "phases.md"))
    assert keys - set(re.findall(r"[`.\n](\w+)", text)) == set()


def test_every_case_loads():
    cases = [qpmpi.load_case(tomllib.loads(text)) for text in examples("toml")]
    assert len(cases) > 10


def test_every_command_line_is_understood():
    script = "".join(examples("sh")).replace("\\\n", "")
    lines = re.findall(r"^(?:(?:mpirun|srun) .*? |tools/)?qpmpi (?:-n \d+ )?(.*)$", script, re.MULTILINE)
    parser = build_parser()
    assert len(lines) > 40
    for line in lines:
        parser.parse_args(shlex.split(line, comments=True))
    assert [path for path in re.findall(r"\b(?:jobs|tools)/\S+", script) if not (ROOT / path).exists()] == []


@pytest.mark.slow
def test_the_console_sessions_print_what_is_shown(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    sessions = [text.removeprefix("$ qpmpi ").split("\n", 1) for text in examples("console")]
    assert sessions
    for line, shown in sessions:
        assert main(shlex.split(line)) == 0
        assert shown in capsys.readouterr().out
