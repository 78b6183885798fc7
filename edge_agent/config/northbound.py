"""The [http], [scada] and [mqtt] tables of the site file.

A secret is never in the site file, only the name of a file that holds it. No mistake here repeats a value
that might be a secret put in the wrong place.
"""

from __future__ import annotations

import os
import re
from ipaddress import IPv4Address, IPv6Address, ip_address
from pathlib import Path
from typing import Annotated, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, PlainValidator, ValidationInfo, model_validator

from edge_agent.toml_file import Table, from_text

DEFAULT_PREFIX = "edge-agent"
NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
"""One level of a topic."""


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Address:
        """One to listen on. Port 0 is any free port."""
        host, _, port = text.strip().rpartition(":")
        try:
            number = ip_address("127.0.0.1" if host == "localhost" else host.removeprefix("[").removesuffix("]"))
        except ValueError:
            number = None
        if number is None or not re.fullmatch(r"[0-9]{1,5}", port) or int(port) > 65_535:
            raise ValueError(
                f"{text[:60]!r} is not an IP address and a port: write it like 127.0.0.1:8080, "
                "or with 0.0.0.0 for every network"
            )
        return cls(str(number), int(port))

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class BrokerUrl(NamedTuple):
    address: Address
    tls: bool

    @classmethod
    def parse(cls, text: object) -> BrokerUrl:
        wrong = ValueError("it is not a broker's address: write it like mqtts://HOST:8883, or mqtt://HOST without TLS")
        if not isinstance(text, str):
            raise wrong
        if "@" in text:
            raise ValueError("it holds a login: take that out, and give a username and a password file")
        try:
            url = urlsplit(text.strip())
            host, port = url.hostname or "", url.port
            host.encode("idna")
        except ValueError:
            raise wrong from None
        extra = url.path.strip("/") or url.query or url.fragment
        if url.scheme not in ("mqtt", "mqtts") or not re.fullmatch(r"[\w.:-]+", host) or port == 0 or extra:
            raise wrong
        tls = url.scheme == "mqtts"
        return cls(Address(host, port or (8883 if tls else 1883)), tls)

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{self.address}"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def file_named(name: object, info: ValidationInfo) -> Path:
    if not (isinstance(name, str) and name and name.isprintable()):
        raise ValueError("it does not name a file: write the file's path, in double quotes")
    folder: Path = (info.context or {})["folder"]
    return (folder / os.path.expanduser(name)).absolute()  # noqa: PTH111


def _client(text: str) -> IPv4Address | IPv6Address:
    try:
        address = ip_address(text)
    except ValueError:
        address = None
    if address is None or address.is_unspecified:
        raise ValueError(f"{text[:60]!r} is not one client's IP address: list each client, like 127.0.0.1")
    return address


def _site(text: str) -> str:
    if not re.fullmatch(NAME, text):
        raise ValueError("it cannot be part of a topic: use up to 64 ASCII letters, digits, dots, dashes, underscores")
    return text


def _prefix(text: str) -> str:
    if not re.fullmatch(f"{NAME}(/{NAME}){{0,3}}", text):
        raise ValueError("it cannot start a topic: write up to four plain words between slashes, like acme/storage")
    return text


def _username(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it has a control character: remove that")
    return text


File = Annotated[Path | None, PlainValidator(file_named)]
Listen = Annotated[Address, from_text(Address.parse)]


class HttpTable(Table):
    listen: Listen = Address("127.0.0.1", 8080)
    """An IP address of the gateway, or `0.0.0.0`, and a port."""
    token_file: File = None
    """Holds the token that may read and command."""
    read_token_file: File = None
    """Holds one that may only read."""
    cert_file: File = None
    """A certificate in PEM form, for HTTPS."""
    key_file: File = None
    """Its key."""

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not (self.listen.is_loopback or self.token_file or self.read_token_file):
            raise ValueError(
                f"listening on {self.listen} needs a token: make one with `openssl rand -hex 32 > token`, "
                'and add token_file = "token"'
            )
        if self.key_file and not self.cert_file:
            raise ValueError("key_file is the key of a certificate: add cert_file")
        return self


class ScadaTable(Table):
    listen: Listen = Address("127.0.0.1", 1502)
    """An IP address and a port."""
    write_from: list[Annotated[IPv4Address | IPv6Address, from_text(_client)]] = Field([], max_length=16)
    """Up to 16 IP addresses that may command."""
    heartbeat_s: float = Field(30.0, ge=2, le=600)
    """A command lapses when its heartbeat stands still this long."""


class BrokerTable(Table):
    """What the agent and `edge-agent fleet` both need."""

    broker: Annotated[BrokerUrl, PlainValidator(BrokerUrl.parse)] = Field(examples=['"mqtt://127.0.0.1:1883"'])
    """`mqtts://HOST:8883`, or `mqtt://HOST:1883` without TLS."""
    prefix: Annotated[str, AfterValidator(_prefix)] = DEFAULT_PREFIX
    """The start of each topic."""
    username: Annotated[str, AfterValidator(_username)] = Field("", max_length=500)
    """The login."""
    password_file: File = None
    """Holds the password alone."""
    ca_file: File = None
    """The authority to trust, if not the system's."""
    cert_file: File = None
    """A client certificate, in PEM form."""
    key_file: File = None
    """Its key."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("a password needs a username: add one")
        if self.key_file and not self.cert_file:
            raise ValueError("a key needs its certificate: add that file")
        if (self.ca_file or self.cert_file) and not self.broker.tls:
            raise ValueError("certificates are for TLS: start the broker's address with mqtts://")
        return self


class MqttTable(BrokerTable):
    site: Annotated[str, AfterValidator(_site)] = Field(examples=['"plant-7"'])
    """Its name in topics and on its page. Two sites with one name cut each other off."""
    status_every_s: float = Field(10.0, ge=1, le=3600)
    """How often the status, about 1 kB, is sent."""
    take_calls: bool = False
    """Take called events from `PREFIX/v1/SITE/call`."""
