"""The Unix socket between the command line and the daemon: one JSON line each way. Its protocol is internal."""

from __future__ import annotations

import asyncio
import errno
import json
import os
import pwd
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge_agent.errors import UserError
from edge_agent.ownership import owner_problem
from edge_agent.places import INSTALLED_STATE_DIR

FILE_NAME = "control.sock"
MAX_REQUEST_BYTES = 8192
TIMEOUT_S = 10.0
REPAIR_TIMEOUT_S = 300.0
_MAX_ADDRESS_BYTES = 100

Handler = Callable[[dict[str, Any], str], Awaitable[Any]]


class NotRunning(UserError):
    pass


class DiskFull(Exception):
    """The socket cannot be made, which is no reason to give up control."""


@asynccontextmanager
async def serve_control(state_dir: Path, handle: Handler) -> AsyncIterator[None]:
    """The caller holds the folder's lock, so a socket file that is already there is stale."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):
            try:
                request = dict(json.loads(await asyncio.wait_for(reader.readline(), TIMEOUT_S)))
            except (ValueError, TypeError, RecursionError):
                reply = {"error": f"the request is not one JSON object of at most {MAX_REQUEST_BYTES} bytes"}
            else:
                try:
                    reply = {"result": await handle(request, _account(writer.get_extra_info("socket")))}
                except UserError as error:
                    reply = {"error": str(error)}
            writer.write(json.dumps(reply).encode() + b"\n")
            await asyncio.wait_for(writer.drain(), TIMEOUT_S)

    server = await asyncio.start_unix_server(answer, sock=_bind(state_dir), limit=MAX_REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        (state_dir / FILE_NAME).unlink(missing_ok=True)


def ask(state_dir: Path, command: str, **arguments: Any) -> Any:
    request = {"command": command, **{key: value for key, value in arguments.items() if value is not None}}
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(state_dir) as address:
            connection.settimeout(REPAIR_TIMEOUT_S if command == "forget" else TIMEOUT_S)
            connection.connect(address)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError) as error:
        is_service = state_dir == INSTALLED_STATE_DIR
        how = "sudo systemctl start edge-agent" if is_service else "edge-agent run and the same --config"
        raise NotRunning(f"the agent is not running on {state_dir}: start it with {how}") from error
    except PermissionError as error:
        problem = owner_problem(state_dir) or owner_problem(state_dir / FILE_NAME, writing=True)
        raise UserError(problem or f"you may not use {state_dir / FILE_NAME}: be its owner, or in its group") from error
    except (OSError, ValueError) as error:
        raise UserError(f"the agent on {state_dir} did not answer: try again, and check its log") from error
    if "error" in reply:
        raise UserError(reply["error"])
    return reply["result"]


def is_served(state_dir: Path) -> bool:
    with suppress(UserError):
        return bool(ask(state_dir, "status"))
    return False


def _account(connection: socket.socket) -> str:
    """Who is calling, by the kernel's word."""
    credentials = struct.Struct("iII")
    _, user_id, _ = credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return f"user {user_id}"


def _bind(state_dir: Path) -> socket.socket:
    path, listener = state_dir / FILE_NAME, socket.socket(socket.AF_UNIX)
    try:
        path.unlink(missing_ok=True)
        with _address(state_dir) as address:
            listener.bind(address)
        path.chmod(0o660)  # Nobody can connect before it listens.
    except OSError as error:
        listener.close()
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
            raise DiskFull(f"cannot create {path} ({error.strerror}): mend the disk, then restart") from error
        raise UserError(f"[site] state_dir: cannot create {path} ({error}): choose a folder that you own") from error
    return listener


@contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, so a deeper folder is reached through a descriptor."""
    if len(os.fsencode(state_dir / FILE_NAME)) <= _MAX_ADDRESS_BYTES:
        yield str(state_dir / FILE_NAME)
        return
    descriptor = os.open(state_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{FILE_NAME}"
    finally:
        os.close(descriptor)
