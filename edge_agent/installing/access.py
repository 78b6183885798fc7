"""What the service's user can reach from inside the unit's sandbox."""

from __future__ import annotations

import grp
import os
import pwd
import stat
from pathlib import Path

from edge_agent.places import SERVICE_USER

HIDDEN_FOLDERS = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")
"""By ProtectHome and PrivateTmp."""


def is_open_to_service(path: Path) -> bool:
    ways = (path.absolute(), path.resolve())
    if any(way.is_relative_to(hidden) for way in ways for hidden in HIDDEN_FOLDERS):
        return False
    return all(_is_readable(each.stat()) for way in ways for each in (way, *way.parents))


def _is_readable(found: os.stat_result) -> bool:
    needed = os.X_OK if stat.S_ISDIR(found.st_mode) else os.R_OK
    is_owner = any(user.pw_name == SERVICE_USER and user.pw_uid == found.st_uid for user in pwd.getpwall())
    is_member = any(
        group.gr_gid == found.st_gid and SERVICE_USER in (group.gr_name, *group.gr_mem) for group in grp.getgrall()
    )
    return bool(found.st_mode >> (6 if is_owner else 3 if is_member else 0) & needed)
