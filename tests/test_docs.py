"""The manual's commands and code run as written, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

from apcopt.solve import registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def follow(page, cli):
    """Do what the page says. Returns what its commands printed."""
    names, printed = {"__name__": "__main__"}, []
    for language, info, body in BLOCK.findall(page.read_text(encoding="utf-8")):
        if title := re.search(r'title="(.+)"', info):
            Path(title[1]).write_text(body, encoding="utf-8")
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "sh":
            for line in re.findall(r"^apcopt (.*)", body, re.MULTILINE):
                run = cli(*shlex.split(line, comments=True))
                assert run.status == 0, f"apcopt {line}\n{run.err}"
                printed.append(" ".join(run.out.split()))
    return printed


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, cli):
    follow(page, cli)
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_tutorial_finds_what_it_says(cli):
    *_, period, point = follow(ROOT / "docs" / "tutorial.md", cli)
    assert "REBOIL from 302 to 309 degF. Clamped since 2026-04-14 08:00" in period
    assert "1 skipped" in period
    assert re.search(r"as far as 304\.2\d* degF, where the low limit of RVP takes over", point)


def test_the_readme_lists_every_page_and_shows_real_output(cli):
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    shown = next(body for language, _, body in BLOCK.findall(readme) if language == "text")
    assert " ".join(shown.split()) in " ".join(cli("audit", "fcc").out.split())
