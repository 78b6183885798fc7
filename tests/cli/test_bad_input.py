import os
import tomllib

import pytest

from edge_agent.commissioning.site_text import site_text
from edge_agent.database import commissioning, database
from edge_agent.run_files import RECORDS
from edge_agent.toml_file import read_tables

SITE = """
[site]
timezone = "UTC"
[meter]
profile = "mine"
[http]
token_file = "token"
[[charge]]
window = "00:00-24:00"
price_per_kw = 10
interval_minutes = 60
[[energy]]
prices_file = "prices.csv"
"""
BACKTEST = ("backtest", "load.csv", "--tariff", "site.toml", "--power-kw", 10, "--energy-kwh", 20)
PAST_A_LIMIT = {
    "dotted": ("a" + ".a" * 20_000 + " = 1", "line 2 has a key of more than the limit of 16 dotted parts"),
    "quoted": ("[" + '"a" . ' * 5000 + "b]", "16 dotted parts"),
    "many": ("".join(f"[{'a.' * 15}b{n}]\n" for n in range(3200)), "limit of 50,000 keys"),
    "lists": ("a = " + "[" * 400 + "]" * 400, "past the limit of 16 levels"),
    "tables": ("a = " + "{a = " * 400 + "1" + "}" * 400, "past the limit of 16 levels"),
    "hex": ("a = 0x" + "f" * 5000, "limit of 100 characters"),
    "large": ("a = 0x" + "f" * 90, "'a' has a whole number past the limit of 64 bits"),
    "nul": ('[load]\nfile = "a\\u0000b"', "'file' has a NUL"),
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2025-06-0{day} {hour:02}:00" for day in (2, 3) for hour in range(24)]
    files = {
        "site.toml": SITE,
        "load.csv": "timestamp,kw\n" + "".join(f"{row},{50 + n}\n" for n, row in enumerate(rows)),
        "prices.csv": "timestamp,price_per_kwh\n" + "".join(f"{row},0.1\n" for row in rows),
        "layout.toml": 'unit = "kW"',
        **dict.fromkeys(("token", "profiles/mine.toml", "state/edge-agent.db"), "precious"),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "soft.csv").symlink_to("prices.csv")
    os.link("prices.csv", "hard.csv")
    return tmp_path


@pytest.mark.parametrize("case", PAST_A_LIMIT)
def test_every_kind_of_toml_file_has_the_same_limits(folder, cli, case):
    text, message = PAST_A_LIMIT[case]
    (folder / "bad.toml").write_text(f"# A comment\n{text}")
    for command in ("check --config", "tariff", "profiles", "bench", "inspect load.csv --layout"):
        code, _, error = cli(*command.split(), "bad.toml")
        assert code
        assert message in error


@pytest.mark.parametrize("text", ['{"a":' * 400 + "1" + "}" * 400, '{"a": ' + "9" * 400 + "}"], ids=["deep", "long"])
def test_a_json_tariff_has_them_too(folder, cli, text):
    (folder / "bad.json").write_text(text)
    assert "the limit of" in cli("tariff", "bad.json")[2]


def test_text_and_comments_may_hold_what_is_past_a_limit_elsewhere(tmp_path):
    noise = "[{." * 200 + "9" * 200
    text = f"""# {noise}\na = "\\"{noise}"\nb = '{noise}'\nc = \"\"\"\n"{noise}"\"\"\"\nd = '''\n'{noise}'''\n"""
    (tmp_path / "good.toml").write_text(text + f"e = {[0.5] * 200}")
    assert list(read_tables(tmp_path / "good.toml")) == list("abcde")


@pytest.mark.parametrize(
    "name",
    [
        *("load.csv", "site.toml", "layout.toml", "prices.csv", "soft.csv", "hard.csv", "state/../prices.csv"),
        *("token", "profiles/mine.toml", "state/edge-agent.db"),
    ],
)
def test_an_output_never_overwrites_an_input_or_a_file_that_one_names(folder, cli, name):
    before = (folder / name).read_text()
    for command in ((*BACKTEST, "--dispatch-csv"), (*BACKTEST, "--report"), ("size", *BACKTEST[1:], "--report")):
        code, _, error = cli(*command, name, "--layout", "layout.toml")
        assert (code, (folder / name).read_text()) == (1, before)
        assert "which is an input" in error


def test_the_other_commands_that_write_keep_their_inputs(folder, cli):
    assert "which is an input" in cli("statement", "--config", "site.toml", "--out", "prices.csv")[2]
    assert "which is an input" in cli("init", "--config", "load.csv", "--force", "--load-file", "load.csv")[2]
    (folder / "day.toml").write_text('title = "A day"\nduration_s = 10\n[load]\nfile = "day.txt"\nday = "2025-06-02"')
    (folder / "load.csv").rename("day.txt")
    assert "which is an input" in cli("bench", "day.toml", "--out", ".")[2]


def test_two_outputs_are_two_files(folder, cli):
    (folder / "link").symlink_to("new")
    assert "another output" in cli(*BACKTEST, "--dispatch-csv", "new", "--report", "link")[2]
    assert [
        cli(*BACKTEST, "--policy", "threshold", "--bounds-kw", "9:99", "--dispatch-csv", "new")[0] for _ in range(2)
    ] == [0, 0]


def test_the_records_that_are_protected_are_the_ones_that_are_kept():
    assert {database.FILE_NAME, commissioning.FILE_NAME} <= set(RECORDS)


def test_written_toml_reads_back_whatever_text_it_holds():
    text = 'a"\\\n\x7f\x1b[site]\u00e9'
    tables = {
        "tariff": {"currency": text},
        "charge": [{"window": text, "prices": [{"per_kw": 1.5, "season": text}]}] * 2,
    }
    assert tomllib.loads(site_text(tables, {}, [text])) == tables
