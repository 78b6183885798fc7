"""What the tariff's tables share: their hours, and plain text."""

from __future__ import annotations

import unicodedata
from typing import Annotated

from pydantic import Field

from edge_agent.tariff.window import ALL_DAY, EVERY_DAY, Season, Window, parse_days
from edge_agent.toml_file import Table, from_text

MAX_PRICE = 1e9

SeasonText = Annotated[Season, from_text(Season.parse)]


def plain_text(text: str) -> str:
    if "\ufffd" in text:
        raise ValueError("it is not UTF-8 text: save the file as UTF-8")
    if any(unicodedata.category(each) == "Cc" for each in text):
        raise ValueError("it has a null or control character: remove that")
    return text


class HoursTable(Table):
    window: Annotated[Window, from_text(Window.parse_several)] = ALL_DAY
    days: Annotated[frozenset[int], from_text(parse_days)] = EVERY_DAY
    season: SeasonText = Season()

    @property
    def own_hours(self) -> Window:
        return self.window.only(self.days, self.season)


class TimedTable(HoursTable):
    also: list[HoursTable] = Field(default_factory=list, max_length=48)

    @property
    def hours(self) -> Window:
        return Window.union(table.own_hours for table in (self, *self.also))
