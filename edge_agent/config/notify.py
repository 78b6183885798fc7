"""The [notify] table of the site file. Each URL holds a login, so it is kept in a file, and no mistake repeats it."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, ValidationInfo, model_validator

from edge_agent.config.northbound import file_named
from edge_agent.toml_file import Table

MAX_DESTINATIONS = 8


def _url_file(name: object, info: ValidationInfo) -> Path:
    if isinstance(name, str) and "://" in name:
        raise ValueError("it is the URL itself, which is a secret: put that in a file, and give the file's path here")
    return file_named(name, info)


def _tables(value: object) -> object:
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise ValueError('give each destination a table headed [[notify.to]], with a line such as url_file = "email"')
    return value


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it has a line break or a control character: remove that")
    return text


class DestinationTable(Table):
    url_file: Annotated[Path, PlainValidator(_url_file)] = Field(examples=['"email"'])
    """A file that holds one Apprise URL."""
    severity: Literal["warning", "critical", "none"] = "warning"
    """The least severe alarm that is sent there."""
    peaks: bool = True
    """Whether a new peak of the billing period is sent there."""
    statement: bool = True
    """Whether the monthly statement is sent there."""


class NotifyTable(Table):
    site: Annotated[str, AfterValidator(_one_line)] = Field("edge-agent", min_length=1, max_length=80)
    """The site's name, which starts each subject."""
    to: Annotated[list[DestinationTable], BeforeValidator(_tables)] = Field([], max_length=MAX_DESTINATIONS)
    """The destinations, each in a table headed [[notify.to]]."""
    heartbeat_url_file: Annotated[Path | None, PlainValidator(_url_file)] = None
    """A file that holds a URL to call for as long as the control loop runs."""
    heartbeat_s: float = Field(300.0, ge=10, le=86_400)
    """The time between those calls."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if not (self.to or self.heartbeat_url_file):
            raise ValueError("it would tell nobody: add a [[notify.to]] table with a url_file, or heartbeat_url_file")
        if len({each.url_file.name for each in self.to}) < len(self.to):
            raise ValueError("two destinations have a url_file of the same name: give each its own")
        return self
