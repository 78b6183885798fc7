"""This is every kind of alarm. The manual's table of alarms is generated from this one."""

from __future__ import annotations

from typing import Literal, NamedTuple

Severity = Literal["critical", "warning"]
"""An alarm is critical if a peak that came now would not be shaved in full."""


class Alarm(NamedTuple):
    severity: Severity
    message: str
    after_s: float = 0.0
    """It is raised once it has held for this long."""


class Kind(NamedTuple):
    severity: Severity
    cause: str
    action: str


KINDS = {
    "power_cut": Kind("critical", "The grid is gone, so the storage is released", "Check the site's supply"),
    "meter_lost": Kind("critical", "The meter is silent, frozen or wild", "Check its link, or restart it"),
    "meter_power": Kind("critical", "Its power wraps, jumps or changes sign", "Check the profile with `probe`"),
    "meter_scale": Kind("critical", "It misreads the storage's steps", "Check CTs, voltage fuses and `ct_ratio`"),
    "meter_direction": Kind("critical", "Discharge raises its reading", "Check `invert` with `commission`"),
    "meter_reactive": Kind("critical", "kVA is billed, and it gives no kvar", "`probe` it, or state `power_factor`"),
    "meter_counter": Kind("warning", "Its counter disagrees with its power", "Check `invert` and the profile"),
    "meter_changed": Kind("warning", "The site file names another meter", "Run `commission`"),
    "meter_export": Kind("warning", "It shows export at a site that imports", "Check the CTs, or `bounds_kw`"),
    "reactive_direction": Kind("warning", "Supplied kvar goes the wrong way", "Correct its sign in the profile"),
    "hunting": Kind(
        "warning", "The storage swings under a steady load", "Raise `max_lag_s`. Look for another controller"
    ),
    "unavailable": Kind("critical", "A unit is silent, or reports a fault", "Check its link and its display"),
    "not_delivering": Kind("critical", "It gives less than it is told", "Check its own limits and mode"),
    "wrong_direction": Kind("critical", "It goes against its setpoint", "If it recurs, run `commission`"),
    "no_discharge": Kind("critical", "It allows no discharge", "Check its BMS"),
    "derated": Kind("critical", "It allows under 75% of `power_kw`", "Check its BMS, or lower `power_kw`"),
    "gauge": Kind("warning", "Its state of charge sticks or jumps", "Check its BMS, then `override clear`"),
    "not_charging": Kind("warning", "It takes no charge", "Allow charging from the grid in the device"),
    "mode_dropped": Kind("warning", "It left the commanded mode", "Look for another controller"),
    "flash_budget": Kind("warning", "Today's writes to its flash are spent", "Find what changes its mode"),
    "recharge_blocked": Kind("warning", "A low battery cannot recharge", "Mend the meter, or raise `max_import_kw`"),
    "not_ready": Kind("warning", "It will be under 75% as the window opens", "Clear any override. Check `charge_kw`"),
    "prices": Kind("warning", "The prices file is bad or has run out, so trading stops", "Replace it"),
    "call_ignored": Kind("warning", "An event is called, without `economic`", "Set that policy, or cancel the event"),
    "solver": Kind("warning", "The solver failed, so a simple rule runs", "Report it, with a `support-bundle`"),
    "control_step": Kind("critical", "A poll failed, so the storage is idle", "Restart the agent, and report it"),
    "clock": Kind("critical", "The clock is not set", "Set it, or check NTP"),
    "clock_behind": Kind("warning", "The clock is behind the records", "Set it, or check NTP"),
    "task_failed": Kind("warning", "Work beside the control loop failed", "Report it, with a `support-bundle`"),
    "database": Kind("warning", "The history cannot be saved", "Free disk space"),
    "database_damaged": Kind("warning", "The database was damaged or gone", "Check the peak. `set-peak` corrects it"),
    "state_unusable": Kind("warning", "Some saved state could not be used", "Check what it names, then restart"),
}


def alarm(kind: str, message: str, after_s: float = 0.0, *, unit: str = "", worse: bool = False) -> tuple[str, Alarm]:
    """Return the alarm's name, and the alarm. `worse` makes a warning critical."""
    usual = KINDS[kind].severity
    return f"{kind}:{unit}" if unit else kind, Alarm("critical" if worse else usual, message, after_s)
