"""Keeps a child process from outliving the wait for it."""

from __future__ import annotations

from asyncio.subprocess import Process
from contextlib import suppress


async def end_child(child: Process) -> None:
    if child.returncode is None:
        with suppress(ProcessLookupError):
            child.kill()
        await child.wait()
