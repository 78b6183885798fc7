"""Who may read and who may write over HTTP.

A token comes only in the Authorization header. A browser never adds that by itself, so another site's page cannot
write. Without a token, the Host header must name loopback, so it cannot read by pointing its own name here either.
"""

from __future__ import annotations

import hmac
import ssl
from dataclasses import dataclass, field
from typing import NamedTuple

from edge_agent.config.northbound import HttpTable, is_loopback
from edge_agent.northbound.credentials import read_token, server_tls


class Refusal(NamedTuple):
    status: int
    reason: str


@dataclass(frozen=True)
class Access:
    on_loopback: bool
    token: str | None = field(default=None, repr=False)
    read_token: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    @classmethod
    def load(cls, table: HttpTable) -> Access:
        return cls(
            table.listen.is_loopback,
            read_token("[http] token_file", table.token_file),
            read_token("[http] read_token_file", table.read_token_file),
            server_tls("[http] cert_file", table.cert_file, table.key_file) if table.cert_file else None,
        )

    def refuse_write(self, authorization: str) -> Refusal | None:
        if not self.token:
            return Refusal(403, "this agent takes no commands over HTTP: give it a token with [http] token_file")
        if _bears(authorization, self.token):
            return None
        if _bears(authorization, self.read_token):
            return Refusal(403, "that token may only read: use the one in [http] token_file")
        return Refusal(401, "the token is missing or wrong: send the one in [http] token_file as a Bearer token")

    def refuse_read(self, authorization: str, host: str) -> Refusal | None:
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        is_open = self.on_loopback and not self.read_token and is_loopback(name.lower())
        if is_open or _bears(authorization, self.token) or _bears(authorization, self.read_token):
            return None
        if not (self.token or self.read_token):
            return Refusal(403, "without a token, this agent answers only to localhost: use that name, or set a token")
        return Refusal(401, "the token is missing or wrong: send one of the agent's tokens as a Bearer token")


def _bears(authorization: str, token: str | None) -> bool:
    scheme, _, given = authorization.partition(" ")
    given_bytes = given.strip().encode(errors="replace")
    return token is not None and scheme.lower() == "bearer" and hmac.compare_digest(given_bytes, token.encode())
