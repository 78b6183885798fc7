"""Finding the site file, what `init` asks, and the shadow key."""

import io
import socket

import pytest

from edge_agent import places
from edge_agent.cli import init
from edge_agent.config.loading import load_site
from edge_agent.daemon import service
from tests.commissioning.test_commands import FLAGS
from tests.rig import site_file

SHADOW = {'state_dir = "state"': 'state_dir = "state"\nshadow = true'}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EDGE_AGENT_CONFIG", raising=False)
    monkeypatch.setattr(places, "INSTALLED_SITE_FILE", tmp_path / "installed" / "site.toml")


def test_the_flag_comes_before_the_variable_the_local_file_and_the_installed_one(tmp_path, cli, monkeypatch):
    assert "write one with edge-agent init" in cli("status")[2]
    assert cli("status", "--help")[0] == 0
    for name in ("installed", "named", "flagged"):
        (tmp_path / name).mkdir()
        site_file(tmp_path / name)
    assert f"{tmp_path}/installed/state" in cli("status")[2]
    site_file(tmp_path)
    assert f"{tmp_path}/state" in cli("status")[2]
    monkeypatch.setenv("EDGE_AGENT_CONFIG", "named/site.toml")
    assert f"{tmp_path}/named/state" in cli("status")[2]
    assert f"{tmp_path}/flagged/state" in cli("status", "--config", "flagged/site.toml")[2]
    monkeypatch.setenv("EDGE_AGENT_CONFIG", "typo.toml")
    assert "typo.toml does not exist" in cli("status")[2]


@pytest.mark.parametrize(
    ("changes", "flags", "shadow"), [({}, [], False), (SHADOW, [], True), ({}, ["--shadow"], True)]
)
def test_the_key_or_the_flag_turns_shadow_mode_on(tmp_path, cli, monkeypatch, changes, flags, shadow):
    modes = []

    async def run_service(site, shadow):
        modes.append(shadow)

    monkeypatch.setattr(service, "run_service", run_service)
    site_file(tmp_path, changes)
    assert (cli("run", *flags)[0], modes) == (0, [shadow])


@pytest.mark.parametrize(("changes", "tries_to_write"), [({}, True), (SHADOW, False)])
def test_a_damaged_database_is_no_reason_to_write_in_shadow_mode(tmp_path, cli, changes, tries_to_write):
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "edge-agent.db").write_text("not a database" * 100)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        site_file(tmp_path, changes | {":5021": f":{refusing.getsockname()[1]}"})
        assert ("could not be released" in cli("run", "--release-only")[2]) == tries_to_write


def test_init_asks_for_prices_and_turns_the_page_on_at_a_free_port(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n12:00-18:00\n\n-3\n15.5\n0,12\n0.12\n€\n"))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(init, "PAGE_PORTS", [taken.getsockname()[1], 0])
        code, printed, asked = cli("init", *FLAGS[:-2])
    file = load_site(tmp_path / "site.toml").file
    assert (code, "-3 is out of range" in asked, "'0,12' is not a number" in asked) == (0, True, True)
    assert (file.charge[0].price_per_kw, file.energy[0].price_per_kwh, file.tariff.currency) == (15.5, 0.12, "€")
    assert str(file.http.listen) == "127.0.0.1:0"
    assert printed.endswith("Next: edge-agent check\n")


def test_init_from_flags_adds_only_what_they_ask_for(tmp_path, cli):
    _, printed, asked = cli("init", *FLAGS, "--config", "my site.toml")
    assert (asked, load_site(tmp_path / "my site.toml").file.http) == ("", None)
    assert printed.endswith("Next: edge-agent check --config 'my site.toml'\n")
    assert "add --demand-charge" in cli("init", *FLAGS, "--energy-price", 1)[2]
    assert "its own prices" in cli("init", *FLAGS[:-2], "--template", "uk", "--demand-charge", 9)[2]
    assert cli("init", *FLAGS, "--demand-charge", 9, "--currency", "$", "--page")[0] == 0
    file = load_site(tmp_path / "site.toml").file
    assert (file.charge[0].price_per_kw, file.tariff.currency, file.http.listen.is_loopback) == (9, "$", True)
