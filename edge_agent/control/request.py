"""Each rule makes a request, and `resolve` turns the requests into one target for the storage."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple


class Request(NamedTuple):
    """This is what one rule asks of all the units together. Powers are magnitudes. A rule sets only the fields that it
    needs.

    Attributes:
        source: The rule's name.
        discharge_kw: Discharge at least this. With zero or less, the units are only kept in the agent's control.
        charge_kw: Charge at up to this, unless a rule needs a discharge.
        max_discharge_kw, max_charge_kw: The rules below this one get no more than this.
        is_final: The rules below this one are not asked.
        halt: Stop every fuel cell and every trial now.
        export_kw: The discharge may take the site this far into export.
        batteries_only: The discharge never starts a fuel cell, or raises its power.
        keep_warm: These units start too slowly to wait for a need.
        at_risk: The load is above what the period is already billed for, so a failed unit is tried sooner.
        projected_kwh: The rule steered for this final demand. The status shows it.
        charge_ceiling_kw: Charging keeps the import under this. The status shows it.
        waits: Charging waits for cheaper hours. The status shows it.
    """

    source: str
    discharge_kw: float | None = None
    charge_kw: float | None = None
    max_discharge_kw: float = math.inf
    max_charge_kw: float = math.inf
    is_final: bool = False
    halt: bool = False
    export_kw: float = 0.0
    batteries_only: bool = False
    keep_warm: tuple[str, ...] = ()
    at_risk: bool = False
    projected_kwh: float | None = None
    charge_ceiling_kw: float | None = None
    waits: bool = False


class Target(NamedTuple):
    """This is what is asked of all the units together in one poll. The fields are as in `Request`.

    With neither `discharge_kw` nor `charge_kw`, the units are left to their own control. `source` is the rule that set
    the power, or that capped it. `load_kw` is the most that can be discharged without an export that is not allowed.
    `fuel_cell_kw` is the part of the discharge that fuel cells may take on, and `sold_kw` is asked of batteries alone.
    """

    source: str | None
    discharge_kw: float | None
    charge_kw: float | None
    fuel_cell_kw: float | None
    load_kw: float
    halt: bool = False
    keep_warm: tuple[str, ...] = ()
    at_risk: bool = False
    sold_kw: float = 0.0


def resolve(requests: Sequence[Request], load_kw: float) -> Target:
    """Combine `requests`, which are in order of priority.

    Each request is first cut to the caps of those above it. The largest discharge then wins. If nothing is to be
    discharged, the first request to charge wins.
    """
    if not requests:
        return Target(None, None, None, None, load_kw)
    discharge_kw = charge_kw = fuel_cell_kw = None
    discharge_source = charge_source = discharge_capper = charge_capper = None
    max_discharge_kw = max_charge_kw = math.inf
    halt = at_risk = False
    sold_kw = 0.0
    keep_warm: tuple[str, ...] = ()
    for request in requests:
        source = request.source
        if (kw := request.discharge_kw) is not None:
            kw, decider = (max_discharge_kw, discharge_capper) if kw > max_discharge_kw else (kw, source)
            if discharge_kw is None or kw > discharge_kw:
                discharge_kw, discharge_source = kw, decider
            if request.batteries_only:
                sold_kw = max(sold_kw, kw)
            elif fuel_cell_kw is None or kw > fuel_cell_kw:
                fuel_cell_kw = kw
        if (kw := request.charge_kw) is not None and charge_kw is None:
            charge_kw, charge_source = (max_charge_kw, charge_capper) if kw > max_charge_kw else (kw, source)
        if request.max_discharge_kw < max_discharge_kw:
            max_discharge_kw, discharge_capper = request.max_discharge_kw, source
        if request.max_charge_kw < max_charge_kw:
            max_charge_kw, charge_capper = request.max_charge_kw, source
        load_kw += request.export_kw
        halt |= request.halt
        at_risk |= request.at_risk
        keep_warm += request.keep_warm
    if charge_kw is None or (discharge_kw is not None and discharge_kw > 0):
        return Target(discharge_source, discharge_kw, None, fuel_cell_kw, load_kw, halt, keep_warm, at_risk, sold_kw)
    return Target(charge_source, discharge_kw, charge_kw, fuel_cell_kw, load_kw, halt, keep_warm, at_risk)
