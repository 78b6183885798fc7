"""Only one program at a time may command a site's devices."""

from __future__ import annotations

import errno
import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from edge_agent.abstract_sockets import abstract_address
from edge_agent.errors import UserError
from edge_agent.ownership import give_to_folders_owner, owner_problem
from edge_agent.places import INSTALLED_STATE_DIR

if TYPE_CHECKING:
    from edge_agent.config.schema import SiteFile


class AlreadyRunning(UserError):
    pass


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    """Locks the folder and its path. Neither lock needs free space, and both end with the process.

    The lock on the path holds if the folder is deleted. The lock on the folder holds against another container.
    """
    how = ", with sudo systemctl stop edge-agent" * (state_dir == INSTALLED_STATE_DIR)
    refusal = f"another agent is already running on {state_dir}: stop it first{how}"
    with _name_held("state", os.path.realpath(state_dir), refusal), _folder_locked(state_dir, refusal):
        yield


@contextmanager
def sole_commander(file: SiteFile) -> Iterator[None]:
    """Locks each unit, since a copy of the site file may name the same storage and another state folder."""
    with ExitStack() as stack:
        for spec, table in zip(file.specs, file.storage, strict=True):
            link = table.link
            host = os.path.realpath(link.host) if link.scheme == "rtu" else link.host.replace("localhost", "127.0.0.1")
            refusal = (
                f"[[storage]] {spec.name}: another agent on this computer is already running unit {table.peer.unit} "
                f"at {link}: stop it first"
            )
            stack.enter_context(_name_held("storage", f"{host} {link.port} {table.peer.unit}", refusal))
        yield


@contextmanager
def _name_held(purpose: str, subject: str, refusal: str) -> Iterator[None]:
    with socket.socket(socket.AF_UNIX) as holder:
        try:
            holder.bind(abstract_address(purpose, subject))
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise AlreadyRunning(refusal) from error
            raise UserError(f"cannot lock {subject} ({error.strerror}): allow the agent to use Unix sockets") from error
        yield


@contextmanager
def _folder_locked(state_dir: Path, refusal: str) -> Iterator[None]:
    try:
        state_dir.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(state_dir, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise UserError(
            owner_problem(state_dir, writing=True)
            or f"[site] state_dir: cannot use {state_dir} ({error.strerror}): choose a folder that you own"
        ) from error
    try:
        if not os.access(state_dir, os.W_OK, effective_ids=True) and (
            problem := owner_problem(state_dir, writing=True)
        ):
            raise UserError(problem)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise AlreadyRunning(refusal) from error
        try:
            yield
        finally:
            give_to_folders_owner(descriptor)
    finally:
        os.close(descriptor)
