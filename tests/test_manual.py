import re
import runpy
import shlex
from pathlib import Path

import pytest

from edge_agent.status.alarm_kinds import KINDS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLES = runpy.run_path(str(ROOT / "tools" / "manual_tables.py"))
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return re.sub(r"```.*?```|`[^`\n]*`|\]\([^)]*\)", "", page.read_text(), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", page.read_text(), flags=re.S), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_its_generated_tables_are_current(page):
    assert TABLES["current_text"](page) == page.read_text(), "run make docs"


@each_page
def test_its_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@each_page
def test_the_commands_and_flags_that_it_shows_exist(page):
    commands, unknown = dict(TABLES["commands"]()), []
    text = page.read_text().replace("\\\n", " ")
    for line in re.findall(r"(?:^|`|sudo )edge-agent ([a-z][^`#\n]*)", text, re.M):
        name = next((name for name in commands if f"{line} ".startswith(f"{name} ")), None)
        known = {flag for param in commands[name].params for flag in param.opts} | {"--help"} if name else set()
        flags = {word for word in shlex.split(re.sub(r"[][|]", " ", line)) if word.startswith("--")}
        if not name or flags - known:
            unknown.append(line)
    assert unknown == []


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "algorithm.md"], ids=lambda page: page.name)
def test_it_keeps_the_papers_words_to_the_algorithms_page(page):
    assert re.findall(r"\bCMD\b|\b[Ss]lots?\b|\b[Hh]indsight\b|(?<![\w.])c(?![\w.])", prose(page)) == []


def test_every_page_is_listed_in_the_readme():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text()] == []


def test_the_code_names_only_pages_that_exist_and_raises_only_listed_alarms():
    sources = {
        path: path.read_text()
        for folder in ("edge_agent", "sim_devices", "device_profiles", "examples")
        for path in (ROOT / folder).rglob("*")
        if path.suffix in (".py", ".toml", ".yml", ".j2", ".html")
    }
    named = {name for text in sources.values() for name in re.findall(r"docs/([\w-]+\.md)", text)}
    assert named - {page.name for page in PAGES} == set()
    others = "".join(text for path, text in sources.items() if path.name != "alarm_kinds.py")
    assert not re.search(r"\bAlarm\(", others)
    assert set(re.findall(r'\balarm\("(\w+)"', others)) <= set(KINDS)
    assert [kind for kind in KINDS if f'"{kind}"' not in others] == []
