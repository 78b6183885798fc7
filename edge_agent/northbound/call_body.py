"""A called event, as HTTP and MQTT take it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from edge_agent.errors import UserError
from edge_agent.toml_file import Table, validated

MAX_BYTES = 4096


class CallBody(Table):
    """The ranges are checked where every call's are."""

    start: str = Field(examples=['"2025-07-14T16:00"'])
    end: str | None = None
    price_per_kw: float | None = None
    under_kw: float | None = Field(None, serialization_alias="kw")
    cancel: bool = False
    who: str | None = None
    why: str | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not self.cancel and None in (self.end, self.price_per_kw):
            raise ValueError("an event needs end and price_per_kw: add them")
        return self


def call_request(payload: bytes) -> dict[str, Any]:
    try:
        body = json.loads(payload) if len(payload) <= MAX_BYTES else None
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise UserError(
            f"that is not an event: send at most {MAX_BYTES} bytes of JSON, like "
            '{"start": "2025-07-14T16:00", "end": "2025-07-14T18:00", "price_per_kw": 12}'
        )
    return validated(body, CallBody, "call", Path()).model_dump(exclude_none=True, by_alias=True)
