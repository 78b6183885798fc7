"""An operator's request, checked in one place whatever it came through."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from edge_agent.control.override import MAX_DURATION_S, Action
from edge_agent.database.database import KEPT_ROWS
from edge_agent.toml_file import Table, validated


def _plain(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it has a line break or a control character: write one line of plain text")
    return text


class Request(Table):
    command: Literal["status", "override", "set-peak", "events", "history", "explain", "forget", "call"]
    action: Action | Literal["clear"] = "clear"
    kw: float = Field(0.0, ge=0, le=1e6)
    for_s: float = Field(1800.0, ge=1, le=MAX_DURATION_S)
    why: Annotated[str, AfterValidator(_plain)] = Field("", max_length=200)
    who: Annotated[str, AfterValidator(_plain)] = Field("", max_length=60)
    charge: str | None = Field(None, max_length=100)
    most: int = Field(50, ge=1, le=KEPT_ROWS["events"])
    start: str | None = Field(None, max_length=40)
    end: str | None = Field(None, max_length=40)
    price_per_kw: float = 0.0
    cancel: bool = False
    aside: bool = False
    undo: bool = False
    originals: bool = False
    misdated: bool = False


def checked(asked: dict[str, Any]) -> Request:
    return validated(asked, Request, str(asked.get("command"))[:20], Path())


def caller(request: Request, account: str) -> str:
    """`account` is who the transport knows the caller to be. A name that they give is kept beside it."""
    return f"{request.who} (as {account})" if request.who not in ("", account) else account
