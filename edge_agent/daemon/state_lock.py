"""Only one program at a time may command a site's devices."""

from __future__ import annotations

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edge_agent.errors import UserError
from edge_agent.ownership import give_to_folders_owner, owner_problem
from edge_agent.places import INSTALLED_STATE_DIR


class AlreadyRunning(UserError):
    pass


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    """Locks the folder itself, which needs no free space and ends with the process."""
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
            how = ", with sudo systemctl stop edge-agent" * (state_dir == INSTALLED_STATE_DIR)
            raise AlreadyRunning(f"another agent is already running on {state_dir}: stop it first{how}") from error
        try:
            yield
        finally:
            give_to_folders_owner(descriptor)
    finally:
        os.close(descriptor)
