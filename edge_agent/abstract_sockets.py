"""Names in Linux's abstract socket namespace.

One process at a time can hold such a name. It needs no file, so neither a full disk nor a deleted folder affects it.
"""

from __future__ import annotations

import hashlib
import os


def abstract_address(purpose: str, subject: str) -> str:
    """The subject is hashed, because an address holds only about 100 bytes."""
    return f"\0edge-agent/{purpose}/{hashlib.blake2s(os.fsencode(subject), digest_size=16).hexdigest()}"
