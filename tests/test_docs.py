"""The code in the docs runs, and their links lead somewhere."""

import re
import sys
from pathlib import Path
from types import ModuleType
from urllib.parse import unquote, urlsplit

import pytest
from click.testing import CliRunner

from sabba.cli import main

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [
    *MANUAL,
    ROOT / "CONTRIBUTING.md",
    ROOT / "experiments" / "README.md",
    *sorted(ROOT.glob("examples/**/*.md")),
]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def name(page):
    return page.relative_to(ROOT).as_posix()


def python_blocks(page):
    """Each block, after as many empty lines as make a traceback point into the page."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, block.start(2)) + block[2]
        for block in FENCE.finditer(text)
        if block[1] == "python"
    ]


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in MANUAL if python_blocks(page)], ids=name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # As in a script, so that guarded code runs and its functions reach workers by value.
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for block in python_blocks(page):
        exec(compile(block, str(page), "exec", dont_inherit=True), vars(script))


def test_the_tutorial_of_an_external_program_can_be_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files, runs = {"py": "beam.py", "text": "beam.in", "toml": "study.toml"}, []
    for kind, text in FENCE.findall((ROOT / "docs/tutorial-program.md").read_text("utf-8")):
        if kind == "sh":
            runs += [CliRunner().invoke(main, line.split()[1:]) for line in text.splitlines()]
        else:
            Path(files[kind]).write_text(text, "utf-8")
    assert [run.exit_code for run in runs] == [0, 3, 3, 0, 0], [run.output for run in runs]
    assert runs[3].stdout.startswith("width,height,mass,")
    assert Path("study.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_no_python_block_is_overlooked(page):
    assert page.read_text("utf-8").count("```python") == len(python_blocks(page)) * (page in MANUAL)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_images_exist(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)", re.sub(r"`[^`\n]*`", "", prose(page))):
        url = urlsplit(link)
        target = page.parent / unquote(url.path) if url.path else page
        if not url.scheme and (
            not target.exists()
            or (url.fragment and target.suffix == ".md" and url.fragment not in anchors(target))
        ):
            broken.append(link)
    assert not broken


def test_the_navigation_of_the_site_has_every_page():
    listed = re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.MULTILINE)
    assert not {name(page) for page in MANUAL[1:]} - {f"docs/{page}" for page in listed}
