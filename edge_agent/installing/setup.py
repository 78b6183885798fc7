"""The steps that change the machine, as root. packaging/boot-test runs them under systemd."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import sysconfig
from datetime import UTC, datetime
from pathlib import Path

from edge_agent.config.loading import load_site, state_dir_of
from edge_agent.daemon.state_lock import sole_owner
from edge_agent.errors import UserError
from edge_agent.installing.access import is_open_to_service
from edge_agent.installing.backup import back_up
from edge_agent.installing.files import lay_out
from edge_agent.installing.takeover import take_over
from edge_agent.places import INSTALLED_SITE_FILE, INSTALLED_STATE_DIR, SERVICE_USER

UNIT = "edge-agent.service"
BACKUPS = Path("/var/backups/edge-agent")
PACKAGED_PROGRAM = Path("/usr/lib/edge-agent/bin/edge-agent")
LOCAL_PREFIX = Path("/usr/local")
OWN_UNIT = Path("/etc/systemd/system", UNIT)
NO_SITE_YET = "There is no site yet. Next: edge-agent init, and then sudo edge-agent service install"


def install(source: Path | None) -> None:
    """Set up, take over the site file `source` if the service does not have it yet, and start."""
    _require_root_and_systemd()
    if source:
        load_site(source)  # A mistake is found while the old agent still runs.
    program = Path(sysconfig.get_path("scripts"), "edge-agent")
    if program != PACKAGED_PROGRAM:
        _install_files(program)
    _make_user_and_folders()
    if source is None:
        print(NO_SITE_YET)
        return
    if not (INSTALLED_SITE_FILE.exists() and source.samefile(INSTALLED_SITE_FILE) and _has_run_as_service()):
        for line in take_over(source, INSTALLED_SITE_FILE, INSTALLED_STATE_DIR):
            print(line)
    _stop_and_back_up()
    _run("systemctl", "enable", "--quiet", UNIT)
    _start("systemctl")


def configure_package() -> None:
    """After dpkg has unpacked the files. A service that was not enabled stays off."""
    _require_root_and_systemd()
    _make_user_and_folders()
    if not INSTALLED_SITE_FILE.exists():
        print(NO_SITE_YET)
        return
    _stop_and_back_up()
    if _succeeds("systemctl", "is-enabled", UNIT):
        _start("deb-systemd-invoke")  # It obeys the administrator's policy-rc.d.
    else:
        print("The service is not enabled. To start it: sudo edge-agent service install")


def _require_root_and_systemd() -> None:
    if os.geteuid() != 0:
        raise UserError("setting up a service needs root: run this with sudo")
    if not shutil.which("systemctl"):
        raise UserError("this computer has no systemd: have its own service manager start edge-agent run")
    os.umask(0o022)


def _install_files(program: Path) -> None:
    if PACKAGED_PROGRAM.exists():
        raise UserError("the Debian package is installed: run /usr/bin/edge-agent, or first apt remove edge-agent")
    source = Path(sysconfig.get_path("data"), "share/edge-agent")
    needed = (program, source, Path(__file__), Path(os.__file__))
    closed = [path for path in needed if not (path.exists() and is_open_to_service(path))]
    if closed or not re.fullmatch(r"[\w./+-]+", str(program)) or source.is_relative_to(LOCAL_PREFIX / "share"):
        raise UserError(
            f"the service cannot run from {(*closed, program)[0]}: run sudo /usr/bin/python3 -m venv /opt/edge-agent, "
            "install with its bin/pip, and run its bin/edge-agent service install"
        )
    lay_out(source, LOCAL_PREFIX, program)
    link = LOCAL_PREFIX / "bin/edge-agent"
    if link.is_symlink() or not link.exists():
        link.unlink(missing_ok=True)
        link.symlink_to(program)
    print(f"The manual and the alert rules are in {LOCAL_PREFIX}/share/edge-agent.")


def _make_user_and_folders() -> None:
    _run("systemd-sysusers", "edge-agent.conf")
    # With the set-group bit, the service can read a secret that is put there with mode 640.
    for folder, owner, mode in (
        (INSTALLED_SITE_FILE.parent, "root", 0o2755),
        (INSTALLED_STATE_DIR, SERVICE_USER, 0o750),
    ):
        if not folder.exists():
            folder.mkdir(parents=True)
            shutil.chown(folder, owner, SERVICE_USER)
            folder.chmod(mode)
    if _systemd_is_running():
        _run("systemctl", "daemon-reload")
    if OWN_UNIT.is_file():
        print(
            f"Note: {OWN_UNIT} stays in force, with the program and flags that it names. To use the new unit, "
            "replace any --shadow in it with shadow = true under [site], run sudo systemctl revert edge-agent, "
            "and restart."
        )


def _has_run_as_service() -> bool:
    """Such a site is left as it is, even with its state on another disk."""
    return OWN_UNIT.is_file() or _succeeds("systemctl", "is-enabled", UNIT)


def _stop_and_back_up() -> None:
    state_dir = state_dir_of(INSTALLED_SITE_FILE)
    if _systemd_is_running():
        _run("systemctl", "stop", UNIT)
    with sole_owner(state_dir):
        if folder := back_up(state_dir, BACKUPS, datetime.now(UTC)):
            print(f"Backed the database up to {folder}.")
    _run("chown", "--recursive", f"{SERVICE_USER}:{SERVICE_USER}", f"{INSTALLED_STATE_DIR}/")
    _run("chgrp", "--recursive", SERVICE_USER, str(INSTALLED_SITE_FILE.parent))
    _run("chmod", "--recursive", "g+rX", str(INSTALLED_SITE_FILE.parent))


def _start(program: str) -> None:
    site = load_site(INSTALLED_SITE_FILE).file
    if not _systemd_is_running():
        print("systemd is not running, so the agent starts at the next boot.")
        return
    since = f"@{datetime.now(UTC).timestamp():.0f}"
    if not _succeeds(program, "start", UNIT):
        log = _run("journalctl", "--unit", UNIT, "--since", since, "--output", "cat").splitlines()
        causes = dict.fromkeys(line.removeprefix("error: ") for line in log if line.startswith("error: "))
        raise UserError("\n".join([*causes, "the agent did not start, and keeps trying: see journalctl -u edge-agent"]))
    if not _succeeds("systemctl", "is-active", UNIT):
        print("The agent is stopped, since policy-rc.d forbids a start. To start it: sudo systemctl start edge-agent")
        return
    if site.site.shadow:
        print(f"The agent is running in shadow mode, until you set shadow = false in {INSTALLED_SITE_FILE}.")
    else:
        print("The agent is running.")
    print("Next: sudo edge-agent status")


def _systemd_is_running() -> bool:
    """It is not while a disk image is being built."""
    return Path("/run/systemd/system").is_dir()


def _succeeds(*command: str) -> bool:
    return subprocess.run(command, capture_output=True, check=False).returncode == 0


def _run(*command: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    if done.returncode:
        raise UserError(f"{' '.join(command)} failed ({done.stderr.strip()}): mend that, and run this again")
    return done.stdout
