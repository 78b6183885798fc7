"""The Unix socket between the command line and the daemon: one JSON line each way. Its protocol is internal.

The daemon listens on a file in the state folder, and on an abstract name. The name serves while the folder is
read-only, full or deleted. It has no permissions, so each side checks who the other is.
"""

from __future__ import annotations

import asyncio
import json
import os
import pwd
import socket
import stat
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from edge_agent.abstract_sockets import abstract_address
from edge_agent.errors import UserError
from edge_agent.ownership import owner_problem
from edge_agent.places import INSTALLED_STATE_DIR, SERVICE_USER

FILE_NAME = "control.sock"
MAX_REQUEST_BYTES = 8192
TIMEOUT_S = 10.0
REPAIR_TIMEOUT_S = 300.0
_MAX_ADDRESS_BYTES = 100

Handler = Callable[[dict[str, Any], str], Awaitable[Any]]


class NotRunning(UserError):
    pass


@asynccontextmanager
async def serve_control(state_dir: Path, handle: Handler) -> AsyncIterator[None]:
    """The caller holds the folder's lock, so a socket file that is already there is stale."""
    group_may_enter = bool(state_dir.stat().st_mode & stat.S_IXGRP)  # noqa: ASYNC240

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError):  # The client has gone.
            user_id, is_by_file = _peer(writer.get_extra_info("socket")), writer.get_extra_info("sockname") != name
            if is_by_file or user_id in (0, os.geteuid()) or (group_may_enter and _is_in_our_group(user_id)):
                reply = await _reply(reader, handle, _user_name(user_id))
            else:
                reply = {"error": f"the agent on {state_dir} runs as {_user_name(os.geteuid())}: use sudo"}
            writer.write(json.dumps(reply).encode() + b"\n")
            await asyncio.wait_for(writer.drain(), TIMEOUT_S)

    name = _abstract_name(state_dir)
    with ExitStack() as stack:
        for listen in (_listen_on_name, _listen_on_file):
            try:
                listener = stack.enter_context(listen(state_dir))
            except OSError as error:
                _log().error("no_control_socket", message=f"one of the two sockets for {state_dir} failed ({error})")
            else:
                stack.callback((await asyncio.start_unix_server(answer, sock=listener, limit=MAX_REQUEST_BYTES)).close)
        yield


async def _reply(reader: asyncio.StreamReader, handle: Handler, account: str) -> dict[str, Any]:
    try:
        request = dict(json.loads(await asyncio.wait_for(reader.readline(), TIMEOUT_S)))
    except (ValueError, TypeError, RecursionError):
        return {"error": f"the request is not one JSON object of at most {MAX_REQUEST_BYTES} bytes"}
    try:
        return {"result": await handle(request, account)}
    except UserError as error:
        return {"error": str(error)}
    except Exception as error:
        _log().exception("request_failed")
        return {
            "error": f"the agent failed on this ({type(error).__name__}): report it, with edge-agent support-bundle"
        }


def ask(state_dir: Path, command: str, **arguments: Any) -> Any:
    request = {"command": command, **{key: value for key, value in arguments.items() if value is not None}}
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(REPAIR_TIMEOUT_S if command == "forget" else TIMEOUT_S)
            _connect(connection, state_dir)
            with suppress(BrokenPipeError):  # A refusal does not wait for the request.
                connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as replies:
                reply = json.loads(replies.readline())
    except ConnectionRefusedError as error:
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


def _log() -> Any:
    import structlog  # The command line asks without it, and starts sooner.

    return structlog.get_logger()


def _connect(connection: socket.socket, state_dir: Path) -> None:
    with suppress(FileNotFoundError, NotADirectoryError, ConnectionRefusedError), _address(state_dir) as address:
        connection.connect(address)
        return
    connection.connect(_abstract_name(state_dir))
    # Anyone could have taken the name, so its holder must be someone who could run this site.
    user_id = _peer(connection)
    owner_id = next(each for each in (state_dir, *state_dir.absolute().parents) if each.exists()).stat().st_uid
    if user_id not in (0, os.geteuid(), owner_id) and _user_name(user_id) != SERVICE_USER:
        raise UserError(f"an agent on {state_dir} is running as {_user_name(user_id)}: run this as that user")


def _peer(connection: socket.socket) -> int:
    """The user at the other end, by the kernel's word."""
    credentials = struct.Struct("iII")
    _, user_id, _ = credentials.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, credentials.size))
    return int(user_id)


def _user_name(user_id: int) -> str:
    try:
        return pwd.getpwuid(user_id).pw_name
    except KeyError:
        return f"user {user_id}"


def _is_in_our_group(user_id: int) -> bool:
    try:
        user = pwd.getpwuid(user_id)
    except KeyError:
        return False
    return os.getegid() in os.getgrouplist(user.pw_name, user.pw_gid)


def _abstract_name(state_dir: Path) -> bytes:
    return abstract_address("control", os.path.realpath(state_dir)).encode()


@contextmanager
def _listen_on_name(state_dir: Path) -> Iterator[socket.socket]:
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(_abstract_name(state_dir))
        yield listener


@contextmanager
def _listen_on_file(state_dir: Path) -> Iterator[socket.socket]:
    path = state_dir / FILE_NAME
    with socket.socket(socket.AF_UNIX) as listener:
        path.unlink(missing_ok=True)
        with _address(state_dir) as address:
            listener.bind(address)
        path.chmod(0o660)  # Nobody can connect before it listens.
        try:
            yield listener
        finally:
            with suppress(OSError):  # The next start removes it.
                path.unlink()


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
