"""Files of another user. Only root can make them."""

import os
import pwd
import socket
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from edge_agent import ownership
from edge_agent.config.loading import load_site
from edge_agent.daemon.recorder import Recorder
from edge_agent.daemon.state_lock import sole_owner
from edge_agent.database.database import Database
from edge_agent.errors import UserError
from edge_agent.northbound.control_socket import ask
from tests.rig import site_file

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file to another user")
NOBODY = pwd.getpwnam("nobody").pw_uid


@pytest.fixture
def site():
    """Root's, in a folder that anyone may enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        site = load_site(site_file(Path(name)))
        site.state_dir.mkdir(0o700)
        yield site


@contextmanager
def as_nobody():
    os.seteuid(NOBODY)
    try:
        yield
    finally:
        os.seteuid(0)


def refusal(job, *arguments):
    with as_nobody(), pytest.raises(UserError) as raised:
        job(*arguments)
    return str(raised.value)


def lock(folder):
    with sole_owner(folder):
        pass


def test_a_site_file(site):
    path = site.file.source
    path.chmod(0o600)
    assert refusal(load_site, path) == (
        f"{path} belongs to root, and nobody may not read it: run this as root, or run sudo chown nobody {path}"
    )


@pytest.mark.parametrize("mode", [0o700, 0o755])
def test_a_state_folder(site, mode):
    site.state_dir.chmod(mode)
    assert f"{site.state_dir} belongs to root, and nobody may not write to it" in refusal(lock, site.state_dir)
    assert "use a folder that nobody owns" in refusal(lock, site.state_dir / "deeper")


def test_a_socket_and_the_services_folder(site, monkeypatch):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(site.state_dir / "control.sock"))
        (site.state_dir / "control.sock").chmod(0o600)
        site.state_dir.chmod(0o755)
        assert "control.sock belongs to root" in refusal(ask, site.state_dir, "status")
    monkeypatch.setattr(ownership, "SERVICE_USER", "daemon")
    os.chown(site.state_dir, pwd.getpwnam("daemon").pw_uid, pwd.getpwnam("daemon").pw_gid)
    site.state_dir.chmod(0o750)
    assert "use sudo, or run sudo adduser nobody daemon" in refusal(ask, site.state_dir, "status")


def test_a_database_is_an_alarm_that_names_its_owner(site):
    os.chown(site.state_dir, NOBODY, -1)
    recorder = Recorder(Database(site.state_dir, site.file.demand_charge, "anytime"))
    recorder.database.path.touch(0o600)
    with as_nobody():
        recorder.load(Database.state)
    assert "edge-agent.db belongs to root" in recorder.alarms["database"].message


def test_what_root_writes_goes_to_the_folders_owner_but_no_link_is_followed(site):
    os.chown(site.state_dir, NOBODY, -1)
    with sole_owner(site.state_dir):
        (site.state_dir / "made").touch()
        (site.state_dir / "soft").symlink_to(site.file.source)
        (site.state_dir / "hard").hardlink_to(site.file.source)
    assert ((site.state_dir / "made").owner(), site.file.source.owner()) == ("nobody", "root")
