"""Where a device is: the `link` of the site file."""

from __future__ import annotations

from dataclasses import dataclass
from urllib.parse import urlsplit

MODBUS_PORT = 502


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Endpoint:
        fix = "write it as tcp://HOST:PORT, such as tcp://127.0.0.1:5020"
        try:
            url = urlsplit(text.strip())
            host, port = url.hostname, url.port
            (host or "").encode("idna")
        except ValueError as error:
            raise ValueError(f"{text!r} has a bad host or port: {fix}") from error
        if url.scheme in ("rtu", "rtu+tcp"):
            raise ValueError(f"{url.scheme}:// links are not supported, only Modbus TCP: {fix}")
        if url.scheme != "tcp" or not host or " " in host or port == 0:
            raise ValueError(f"{text!r} is not a link: {fix}")
        if url.path.strip("/") or url.query or url.fragment or url.username:
            raise ValueError(f"{text!r} has more than a host and a port: {fix}")
        return cls(host, port or MODBUS_PORT)

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if ":" in self.host else f"tcp://{self.host}:{self.port}"
