"""Where a device is: the `link` of the site file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from edge_agent.errors import suggest

MODBUS_PORT = 502

_FIX = "write it as tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu:///dev/ttyUSB0?baud=9600&parity=N"
_SERIAL_CHOICES = {
    "baud": ("1200", "2400", "4800", "9600", "19200", "38400", "57600", "115200", "230400"),
    "parity": ("N", "E", "O"),
    "stopbits": ("1", "2"),
}


@dataclass(frozen=True)
class Endpoint:
    """For a serial link, `host` is the port's path."""

    host: str
    port: int = 0
    scheme: Literal["tcp", "rtu+tcp", "rtu"] = "tcp"
    baud: int = 9600
    parity: str = "N"
    stopbits: int = 1

    @classmethod
    def parse(cls, text: str) -> Endpoint:
        try:
            url = urlsplit(text.strip())
            host, port = url.hostname, url.port
            (host or "").encode("idna")
        except ValueError as error:
            raise ValueError(f"{text!r} has a bad host or port: {_FIX}") from error
        if url.scheme == "rtu":
            return cls._serial(text, url)
        if url.scheme not in ("tcp", "rtu+tcp") or not host or " " in host or "\0" in host or port == 0:
            raise ValueError(f"{text!r} is not a link: {_FIX}")
        if url.path.strip("/") or url.query or url.fragment or url.username:
            raise ValueError(f"{text!r} has more than a host and a port: {_FIX}")
        return cls(host, port or MODBUS_PORT, "tcp" if url.scheme == "tcp" else "rtu+tcp")

    @classmethod
    def _serial(cls, text: str, url: SplitResult) -> Endpoint:
        path = unquote(url.path)
        if url.netloc or not path.startswith("/") or "://" in path or "\0" in path:
            raise ValueError(f"{text!r} is not a serial port: write three slashes, as in rtu:///dev/ttyUSB0")
        settings = {"baud": "9600", "parity": "N", "stopbits": "1"}
        for key, value in parse_qsl(url.query, keep_blank_values=True):
            if key not in _SERIAL_CHOICES:
                raise ValueError(f"a serial link has no setting {key!r}: {suggest(key, _SERIAL_CHOICES)}")
            if value.upper() not in _SERIAL_CHOICES[key]:
                raise ValueError(f"{key} cannot be {value!r}: use one of {', '.join(_SERIAL_CHOICES[key])}")
            settings[key] = value.upper()
        return cls(path, 0, "rtu", int(settings["baud"]), settings["parity"], int(settings["stopbits"]))

    @property
    def character_s(self) -> float:
        """How long one byte takes on a serial line."""
        return 11 / self.baud if self.scheme == "rtu" else 0.0

    def __str__(self) -> str:
        if self.scheme == "rtu":
            stopbits = "" if self.stopbits == 1 else f"&stopbits={self.stopbits}"
            return f"rtu://{self.host}?baud={self.baud}&parity={self.parity}{stopbits}"
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"
