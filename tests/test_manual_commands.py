"""Types the manual's commands in order, against the simulator. `packaging/boot-test` has those that need root."""

import json
import re
import shlex
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from tests.processes import simulator, started

DOCS = Path(__file__).parents[1] / "docs"


def commands_of(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.M | re.S)
    return [line for line in "".join(blocks).replace("\\\n", " ").splitlines() if line.startswith("edge-agent ")]


def write_usage(path):
    """An office with a lunchtime peak, from 26 June to 2 July."""
    times = (datetime(2025, 6, 26, tzinfo=UTC) + timedelta(minutes=15 * n) for n in range(7 * 96))
    rows = (
        f"{time:%F %R},{200 + 200 * (8 <= time.hour < 18) + (150 + time.day) * (time.hour == 13)}" for time in times
    )
    path.write_text("\n".join(["timestamp,kw", *rows]))


@pytest.mark.slow
def test_every_command_in_the_manual_works(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EDGE_AGENT_CONFIG", raising=False)
    write_usage(tmp_path / "usage.csv")
    pages = sorted(DOCS.glob("*.md"), key=lambda page: (page.name != "guide.md", page.name))
    swaps = {"2027-07-14": str(datetime.now(UTC).date() + timedelta(days=2))}
    with ExitStack() as background:
        for line in (line for page in pages for line in commands_of(page)):
            for old, new in swaps.items():
                line = line.replace(old, new)
            command, _, output = line.partition(" > ")
            words = shlex.split(command, comments=True)[1:]
            if words == ["sim", "&"]:
                meter, battery = background.enter_context(simulator())
                swaps |= {":5020": f":{meter}", ":5021": f":{battery}"}
            elif words[-1] == "&":
                site = tmp_path / "site.toml"
                text = site.read_text().replace('"guided"', '"economic"')  # The page on called events asks for it.
                site.write_text(re.sub(r'(listen = "127.0.0.1):\d+', r"\1:0", text))
                agent = background.enter_context(started(*words[:-1]))
                while json.loads(agent.stderr.readline())["event"] != "mode_changed":
                    pass
            else:
                code, out, err = cli(*words)
                assert code == 0, f"{line}\n{out}{err}"
                if output:
                    (tmp_path / output).write_text(out)
    assert {"saving.html", "statement-2025-07.html", "july.csv"} <= {path.name for path in tmp_path.iterdir()}
