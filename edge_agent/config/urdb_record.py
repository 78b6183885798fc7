"""A record of OpenEI's Utility Rate Database, as far as it is understood."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from edge_agent.config.urdb_keys import in_api_spelling, leaves_the_bill_alone
from edge_agent.input_limits import parse_json

Schedule = Annotated[
    list[Annotated[list[int], Field(min_length=24, max_length=24)]], Field(min_length=12, max_length=12)
]


class _Lenient(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, extra="allow")


class RateTier(_Lenient):
    rate: float = 0.0
    adj: float = 0.0
    max: float | None = None
    unit: str = ""
    sell: float = 0.0

    @property
    def price(self) -> float:
        return round(self.rate + self.adj, 9)


Structure = Annotated[list[list[RateTier]], Field(max_length=100)]


class Record(_Lenient):
    name: str = ""
    utility: str = ""
    country: str = "USA"
    demandratestructure: Structure = []
    demandweekdayschedule: Schedule | None = None
    demandweekendschedule: Schedule | None = None
    demandrateunit: str = ""
    flatdemandstructure: Structure = []
    flatdemandmonths: Annotated[list[int], Field(min_length=12, max_length=12)] | None = None
    flatdemandunit: str = ""
    demandunits: str = ""
    demandwindow: float | None = None
    energyratestructure: Structure = []
    energyweekdayschedule: Schedule | None = None
    energyweekendschedule: Schedule | None = None
    lookbackpercent: float = Field(0.0, ge=0, le=1)
    lookbackrange: int = 0
    lookbackmonths: Annotated[list[bool], Field(max_length=12)] = []
    demandratchetpercentage: list[float] = []
    coincidentratestructure: Structure = []
    demandreactivepowercharge: float = 0.0
    demandcomments: str = ""
    demandattrs: Any = None
    energycomments: str = ""
    energyattrs: Any = None
    fixedchargefirstmeter: float = 0.0
    fixedchargeunits: str = "$/month"
    fixedmonthlycharge: float = 0.0
    mincharge: float = 0.0
    minchargeunits: str = "$/month"
    minmonthlycharge: float = 0.0
    dgrules: str = ""
    usenetmetering: bool = True

    @classmethod
    def parse(cls, text: str) -> Record:
        return cls.model_validate(in_api_spelling(_one_record(text)))

    @property
    def unread_keys(self) -> list[str]:
        """Those that hold something, and could change the bill."""
        structures = (self.demandratestructure, self.flatdemandstructure, self.energyratestructure)
        parts = [self, *(tier for structure in structures for tiers in structure for tier in tiers)]
        keys = {key for part in parts for key, value in (part.model_extra or {}).items() if value}
        return sorted(key for key in keys if not leaves_the_bill_alone(key))


def _one_record(text: str) -> dict[str, Any]:
    try:
        found = parse_json(text)
        found = parse_json(found) if isinstance(found, str) else found  # Some tools save the reply as one string.
    except ValueError as error:
        raise ValueError(f"it is not valid JSON ({str(error)[:80]}): download the record again") from error
    records = found.get("items", [found]) if isinstance(found, dict) else found
    if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], dict):
        count = len(records) if isinstance(records, list) and len(records) != 1 else "no"
        raise ValueError(f"it holds {count} URDB records: save one alone, by its label")
    return records[0]
