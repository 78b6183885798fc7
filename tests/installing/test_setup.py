"""The parts that need neither root nor systemd. packaging/boot-test covers the rest."""

import runpy
import sqlite3
import tomllib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest

from edge_agent.errors import UserError
from edge_agent.installing import setup
from edge_agent.installing.access import is_open_to_service
from edge_agent.installing.backup import back_up
from edge_agent.installing.files import lay_out
from tests.rig import site_file

ROOT = Path(__file__).parents[2]


def test_the_wheels_files_make_the_units_the_user_and_the_manual(tmp_path):
    wheel = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]["targets"]["wheel"]
    source, prefix = tmp_path / "share/edge-agent", tmp_path / "usr"
    source.mkdir(parents=True)
    for name, place in wheel["shared-data"].items():
        (tmp_path / place).symlink_to(ROOT / name)
    lay_out(source, prefix, Path("/srv/agent"))
    unit = (prefix / "lib/systemd/system/edge-agent.service").read_text()
    assert (unit.count("/srv/agent run"), "/opt" in unit) == (2, False)
    for name in ("lib/sysusers.d/edge-agent.conf", "share/edge-agent/examples/alerts.yml"):
        assert (prefix / name).stat().st_size
    assert (prefix / "share/edge-agent/docs/installing.md").read_text() == (ROOT / "docs/installing.md").read_text()


def test_backups_are_few_but_the_last_of_an_older_format_stays(tmp_path):
    backups = tmp_path / "backups"
    assert back_up(tmp_path, backups, datetime.now(UTC)) is None
    for day, version in enumerate([1, 2, 2, 2, 2], start=1):
        with closing(sqlite3.connect(tmp_path / "edge-agent.db")) as database:
            database.execute(f"PRAGMA user_version = {version}")
        latest = back_up(tmp_path, backups, datetime(2026, 1, day, tzinfo=UTC))
    assert sorted(path.name[6:8] for path in backups.iterdir()) == ["01", "03", "04", "05"]
    assert (latest / "edge-agent.db").read_bytes() == (tmp_path / "edge-agent.db").read_bytes()
    with pytest.raises(UserError, match="left stopped"):
        back_up(tmp_path, tmp_path / "edge-agent.db" / "backups", datetime.now(UTC))


def test_the_sandbox_hides_homes_and_secrets():
    assert [is_open_to_service(Path(name)) for name in ("/etc/passwd", "/etc/shadow", "/home")] == [True, False, False]


def test_without_root_it_says_so(cli, monkeypatch):
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    assert cli("service", "install") == (1, "", "error: setting up a service needs root: run this with sudo\n")


@pytest.mark.parametrize(("is_allowed", "said"), [(True, "The agent is running"), (False, "policy-rc.d forbids")])
def test_an_upgrade_starts_the_agent_only_if_the_administrator_allows(tmp_path, monkeypatch, capsys, is_allowed, said):
    commands = []

    def succeeds(*command):
        commands.append(command[:2])
        return is_allowed or command[1] != "is-active"

    for step in ("_require_root_and_systemd", "_make_user_and_folders", "_stop_and_back_up"):
        monkeypatch.setattr(setup, step, lambda: None)
    monkeypatch.setattr(setup, "INSTALLED_SITE_FILE", site_file(tmp_path))
    monkeypatch.setattr(setup, "_systemd_is_running", lambda: True)
    monkeypatch.setattr(setup, "_succeeds", succeeds)
    setup.configure_package()
    assert [program for program, action in commands if action == "start"] == ["deb-systemd-invoke"]
    assert said in capsys.readouterr().out


def test_the_manual_names_what_the_package_needs():
    minors = runpy.run_path(str(ROOT / "packaging/build_deb.py"))["PYTHON_MINORS"]
    manual = (ROOT / "docs/installing.md").read_text()
    assert f"Python 3.{minors[0]} to 3.{minors[-1]}" in manual
    assert "apt install python3-venv ca-certificates" in manual
    assert "ca-certificates" in (ROOT / "packaging/debian/control").read_text()
