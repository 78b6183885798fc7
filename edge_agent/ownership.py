"""Says when a file cannot be used because of who owns it, and keeps root from causing that."""

from __future__ import annotations

import grp
import os
import pwd
import shlex
import stat
from contextlib import suppress
from pathlib import Path

from edge_agent.places import INSTALLED_SITE_FILE, SERVICE_USER


def owner_problem(path: Path, writing: bool = False) -> str | None:
    """Whose file or folder keeps this user from `path`, and the fix. None if the cause is something else."""
    path = path.absolute()
    nearest = next(each for each in (path, *path.parents) if os.path.exists(each))  # noqa: PTH110
    found = nearest.stat()
    needed = os.R_OK * (nearest == path) | os.W_OK * writing | os.X_OK * stat.S_ISDIR(found.st_mode)
    if _allows(found, needed):
        return None
    me, owner, group = _user_name(os.geteuid()), _user_name(found.st_uid), _group_name(found.st_gid)
    quoted = shlex.quote(str(nearest))
    if me == owner:
        return f"{nearest} is closed to its own owner, {me}: run chmod u+rwX {quoted}"
    if me == SERVICE_USER and nearest.is_relative_to(INSTALLED_SITE_FILE.parent):
        fix = f"run sudo chgrp {me} {quoted} && sudo chmod g+rX {quoted}"
    elif me != SERVICE_USER and SERVICE_USER in (owner, group):
        may_join = group == SERVICE_USER and found.st_mode >> 3 & needed == needed
        fix = "use sudo" + f", or run sudo adduser {me} {group} and log in again" * may_join
    elif nearest == path:
        fix = f"run this as {owner}, or " * (me != SERVICE_USER) + f"run sudo chown {me} {quoted}"
    else:  # Such as /var or another's home, which nobody should be told to take.
        fix = f"run this as {owner}, or use a folder that {me} owns"
    return f"{nearest} belongs to {owner}, and {me} may not {'write to' if writing else 'read'} it: {fix}"


def state_problem(path: Path) -> str | None:
    """For a file that is written, which takes a journal or a draft beside it."""
    return owner_problem(path.parent, writing=True) or owner_problem(path, writing=True)


def give_to_folders_owner(folder_descriptor: int) -> None:
    """What root has made in another user's folder, as under `sudo edge-agent seed`, goes to that user."""
    folder = os.fstat(folder_descriptor)
    if os.geteuid() != 0 or folder.st_uid == 0:
        return
    for name in os.listdir(folder_descriptor):
        # By descriptor, since the folder's owner could swap a name for a link to any file of root's.
        with suppress(OSError):
            descriptor = os.open(name, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK, dir_fd=folder_descriptor)
            try:
                found = os.fstat(descriptor)
                if stat.S_ISREG(found.st_mode) and (found.st_uid, found.st_nlink) == (0, 1):
                    os.fchown(descriptor, folder.st_uid, folder.st_gid)
            finally:
                os.close(descriptor)


def _user_name(user_id: int) -> str:
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return str(user_id)


def _group_name(group_id: int) -> str:
    try:
        return grp.getgrgid(group_id).gr_name
    except KeyError:
        return str(group_id)


def _allows(found: os.stat_result, needed: int) -> bool:
    """By the mode alone: os.access also refuses on a read-only disk, which is no fault of the owner."""
    is_in_group = found.st_gid in (os.getegid(), *os.getgroups())
    shift = 6 if found.st_uid == os.geteuid() else 3 if is_in_group else 0
    return os.geteuid() == 0 or found.st_mode >> shift & needed == needed
