import re
from pathlib import Path

import pytest

from edge_agent.bench.scenario import load_scenario
from edge_agent.config.loading import load_site
from tests.rig import SITE_FILE, site_file

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("power_kw", "powr_kw", "[[storage]] powr_kw: there is no such key: did you mean 'power_kw'?"),
        ("= 250", "= -250", "[[storage]] power_kw: -250 is too low: it must be above 0"),
        ("= 250", '= "250 kW"', "[[storage]] power_kw: '250 kW' is not a number"),
        ("= 250", "= nan", "[[storage]] power_kw: nan is"),
        ("= 250", "= true", "[[storage]] power_kw: True is not a number"),
        (
            "energy_kwh = 500",
            "",
            "[[storage]] energy_kwh: this key is missing: add a line such as energy_kwh = 500",
        ),
        (
            '"UTC"',
            '"Europe/Berln"',
            "[site] timezone: there is no time zone 'Europe/Berln': did you mean 'Europe/Berlin'?",
        ),
        ('"UTC"', '"new york"', "did you mean 'America/New_York'?"),
        ('"UTC"', '"../+02"', "use an IANA name"),
        ("[meter]", "[metre]", "metre: there is no such key: did you mean 'meter'?"),
        (
            "[[storage]]",
            "[storage]",
            "[[storage]]: it has the wrong brackets: head the table with [[storage]]",
        ),
        ('"sunspec-meter"', '"sunspec-der"', "[meter] profile: 'sunspec-der' is a battery, not a meter"),
        (
            "tcp://127.0.0.1:5020",
            "127.0.0.1:5020",
            "[meter] link: '127.0.0.1:5020' is not a link: write it as tcp://",
        ),
        (":5020", ":70000", "[meter] link: 'tcp://127.0.0.1:70000' has a bad host or port"),
        ("= 15", "= 7", "[[charge]] interval_minutes: 7 minutes does not divide an hour"),
        ("12:00-", "12:10-", "[[charge]]: the window 12:10-18:00 cuts through a 15-minute interval"),
        ('"month"', '"monthly"', "[[charge]] billing: 'monthly' is not known: use 'month', 'day' or 'year'"),
        ('"anytime"', '"anytim"', "[policy] name: there is no policy 'anytim': did you mean 'anytime'?"),
        (
            "[100, 600]",
            "[600, 100]",
            "[policy] bounds_kw: the lowest demand, 600, is above the highest, 100: swap",
        ),
        ("[100, 600]", "600", "[policy] bounds_kw: it must be the lowest and the highest demand"),
        (
            "[policy]",
            "[policy]\ntimezone = 'UTC'",
            "[policy] timezone: this key belongs elsewhere: move it under [site]",
        ),
        (
            "[policy]",
            "[[charge]]\nname = 'on-peak'\nwindow = '06:00-09:00'\n[policy]",
            "[[charge]]: two have the name 'on-peak'",
        ),
        ('"sunspec-meter"', '"eastron-sdm63"', "did you mean 'eastron-sdm630'?"),
        ('"sunspec-der"', '"generic-fuel-cell"', "[[storage]]: a fuel cell needs startup_s, min_power_kw,"),
        ("= 250", "= 250\nstartup_s = 5", "startup_s is for a fuel cell"),
        ('"sunspec-der"', '"huawei-luna2000"\nrevert_s = 90', "has steps of 60 s"),
        (
            '"sunspec-der"',
            '"sma-sunny-island"',
            "battery: sma-sunny-island has no watchdog: set allow_no_watchdog = true",
        ),
        ('"sunspec-der"', '"fronius-gen24"', "is unconfirmed: prove it with edge-agent commission"),
        ("tcp://127.0.0.1:5020", "rtu://dev/ttyUSB0", "write three slashes"),
        ("tcp://127.0.0.1:5020", "rtu:///dev/ttyUSB0?baudrate=9600", "did you mean 'baud'?"),
        ('"UTC"', "UTC", "is not valid TOML: Invalid value (at line 3"),
        ("[100, 600]", "[" * 5000, "nests too deeply"),
    ],
)
def test_a_mistake_gets_one_line_with_the_key_and_the_fix(tmp_path, cli, old, new, message):
    code, _, error = cli("run", "--config", site_file(tmp_path, {old: new}))
    assert (code, len(error.splitlines())) == (1, 1)
    assert message in error
    assert not list(tmp_path.glob("state/*"))


def test_every_mistake_is_listed_at_once(tmp_path, cli):
    _, _, error = cli("run", "--config", site_file(tmp_path, {"= 250": "= 0", '"UTC"': '"Mars"'}))
    assert len(error.splitlines()) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    clean = load_site(site_file(tmp_path))
    (tmp_path / "site.toml").write_bytes(("# Gr\u00fcn" + SITE_FILE).replace("\n", "\r\n").encode(encoding))
    assert load_site(tmp_path / "site.toml") == clean
    assert clean.state_dir == tmp_path / "state"


def test_a_missing_file_is_named(tmp_path, cli):
    code, _, error = cli("status", "--config", tmp_path / "nowhere.toml")
    assert (code, "nowhere.toml does not exist" in error) == (1, True)


def test_the_bench_manuals_scenario_is_valid(tmp_path):
    manual = (ROOT / "docs" / "bench.md").read_text()
    (tmp_path / "example.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    assert load_scenario(tmp_path / "example.toml").file.fault[0].kind == "silent"


def test_the_example_and_the_manual_are_valid(tmp_path):
    assert load_site(ROOT / "examples" / "site.toml").file.storage[0].power_kw == 250
    manual = (ROOT / "docs" / "configuration.md").read_text()
    (tmp_path / "site.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    assert load_site(tmp_path / "site.toml").file.policy.name == "anytime"
