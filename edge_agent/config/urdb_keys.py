"""The keys of a URDB record. The database's dump spells them otherwise than its API, and some records mix the two."""

from __future__ import annotations

from typing import Any

_API_NAMES = {
    "utilityname": "utility",
    "ratename": "name",
    "flatdemandunits": "flatdemandunit",
    "demandrateunits": "demandrateunit",
    "coincidentrateunits": "coincidentrateunit",
    "demandreactpwrcharge": "demandreactivepowercharge",
}
_API_ENDINGS = {"strux": "structure", "sched": "schedule"}
_DESCRIPTIVE = """
    _id approved basicinformationcomments coincidentrateschedule coincidentrateunit description effectivedate eiaid
    enddate is_default isdefault label latest_update mainsource phasewiring revisions sector servicetype source
    sourceparent sourcereference startdate supercedes supersedes uri voltagecategory
"""
_ELIGIBILITY = ("peakkw", "voltagemin", "voltagemax", "demandmin", "demandmax", "energymin", "energymax")


def in_api_spelling(record: dict[str, Any]) -> dict[str, Any]:
    spelled: dict[str, Any] = {}
    for key, value in record.items():
        if value is None:
            continue
        name = _api_name(key)
        if name.endswith("structure") and isinstance(value, list):
            value = [_tiers_of(period) for period in value]
        if spelled.setdefault(name, value) != value:
            raise ValueError(f"it gives {name[:40]} twice, in two spellings that disagree: delete the wrong one")
    return spelled


def leaves_the_bill_alone(key: str) -> bool:
    """It describes the rate, or says who may take it."""
    return key in _DESCRIPTIVE.split() or key.startswith(_ELIGIBILITY)


def _api_name(key: str) -> str:
    name = key.lower()
    for ending, api_ending in _API_ENDINGS.items():
        if name.endswith(ending):
            return name.removesuffix(ending) + api_ending
    return _API_NAMES.get(name, name)


def _tiers_of(period: Any) -> Any:
    """The dump wraps each period's list of tiers in an object."""
    is_wrapped = isinstance(period, dict) and len(period) == 1 and next(iter(period)).lower().endswith("tiers")
    return next(iter(period.values())) if is_wrapped else period
