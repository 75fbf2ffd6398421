"""The manual against the code: its links, the names that it gives, and its Python."""

import pkgutil
import re
from pathlib import Path

import qpmpi

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def test_each_equation_of_the_paper_leads_to_code_that_exists():
    rows = re.findall(r"^\| ([\d, ]+) \|.*\|(.*)\|$", prose(DOCS / "equations.md"), re.MULTILINE)
    assert sorted(int(number) for numbers, _ in rows for number in numbers.split(",")) == list(range(1, 56))
    for _, code in rows:
        names = re.findall(r"`(.*?)`", code)
        assert names and all(pkgutil.resolve_name(f"qpmpi.{name}") for name in names)


def test_the_python_page_has_every_public_name():
    assert set(qpmpi.__all__) - set(re.findall(r"`(\w+)", prose(DOCS / "python.md"))) == set()


def test_the_python_pages_code_runs(command, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"), re.DOTALL)
    done = command(program=["-c", "\n".join(blocks)], env={"MPLBACKEND": "agg"})
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    assert (tmp_path / "sigma-5.pdf").read_bytes().startswith(b"%PDF")


def test_every_link_leads_to_a_file_and_a_heading():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    dead = []
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for name, anchor in re.findall(
            r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", re.sub(r"`.*?`", "", prose(page))
        ):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                dead.append(f"{page.name}: {name}#{anchor}")
    assert dead == []
