"""`edge-agent init`"""

from __future__ import annotations

import os
import shlex
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from edge_agent.cli import wear
from edge_agent.cli.options import Bounds, blaming, parse_bounds
from edge_agent.cli.questions import Flags, Questions, ask_device, whole
from edge_agent.cli.reading_options import reads_load
from edge_agent.errors import UserError
from edge_agent.load_files.hints import Hints
from edge_agent.ownership import owner_problem
from edge_agent.places import (
    INSTALLED_SITE_FILE,
    INSTALLED_STATE_DIR,
    LOCAL_SITE_FILE,
    found_site_file,
    named_site_file,
)
from edge_agent.run_files import claim_output, note_input

if TYPE_CHECKING:
    from edge_agent.config.schema import SiteFile

PAGE_PORTS = range(8080, 8100)

Name = Annotated[str | None, typer.Option(metavar="NAME")]
ProfileName = Annotated[str | None, typer.Option(metavar="NAME", help="auto reads the device to find it.")]
Url = Annotated[str | None, typer.Option(metavar="URL")]
Unit = Annotated[int | None, typer.Option(help="Default: the profile's.")]
StackValue = Annotated[float | None, typer.Option(help="For a fuel cell.")]


@reads_load
def init(
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write. Default: $EDGE_AGENT_CONFIG, or ./site.toml."),
    ] = None,
    timezone: Name = None,
    meter_profile: ProfileName = None,
    meter_link: Url = None,
    meter_unit: Unit = None,
    ct_ratio: float = 1,
    storage_profile: ProfileName = None,
    storage_link: Url = None,
    storage_unit: Unit = None,
    bms_profile: Annotated[str | None, typer.Option(metavar="NAME", help="For a bare converter.")] = None,
    bms_link: Url = None,
    bms_unit: Unit = None,
    power_kw: float | None = None,
    energy_kwh: float | None = None,
    cost_per_kw: wear.Cost = None,
    cost_per_kwh: wear.Cost = None,
    cycle_life: wear.CycleLife = None,
    wear_cost: wear.WearCost = None,
    window: Annotated[str | None, typer.Option(metavar="HH:MM-HH:MM")] = None,
    interval_minutes: int | None = None,
    billing: Literal["month", "day", "year"] = "month",
    tariff: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A URDB record or tariff file, in place of --window.")
    ] = None,
    template: Annotated[
        str | None, typer.Option(metavar="NAME", help="A country's form to edit, such as uk, in place of --window.")
    ] = None,
    demand_charge: Annotated[float | None, typer.Option(metavar="PRICE", help="For each kW of the peak.")] = None,
    energy_price: Annotated[float | None, typer.Option(metavar="PRICE", help="For each kWh.")] = None,
    currency: Annotated[str | None, typer.Option(metavar="SIGN", help="Such as $ or EUR.")] = None,
    page: Annotated[
        bool | None,
        typer.Option(help="Serve the live page on this computer. Default: yes, unless flags answer every question."),
    ] = None,
    bounds_kw: Bounds = None,
    load_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Back-test the policies on this, and take the winner.")
    ] = None,
    state_dir: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Where the records go. Default: state, beside the site file.")
    ] = None,
    startup_s: StackValue = None,
    min_power_kw: StackValue = None,
    ramp_up_kw_per_s: StackValue = None,
    ramp_down_kw_per_s: StackValue = None,
    min_run_s: StackValue = None,
    min_rest_s: StackValue = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file, keeping the old one as FILE.bak.")] = False,
    *,
    hints: Hints,
) -> None:
    """Write a site file. It asks for what the flags leave out."""
    from tzlocal import get_localzone_name

    from edge_agent.commissioning.site_text import HEADING, site_text
    from edge_agent.config.devices import FUEL_CELL_KEYS
    from edge_agent.config.schema import SiteFile
    from edge_agent.config.tariff_file import read_tariff
    from edge_agent.config.tariff_templates import INVENTED, template_file, template_names
    from edge_agent.devices.catalog import STORAGE_KINDS
    from edge_agent.tariff.zones import zone_named
    from edge_agent.toml_file import validated

    wear.check_wear_flags(cost_per_kw, cost_per_kwh, cycle_life, wear_cost)
    config = config or named_site_file() or LOCAL_SITE_FILE
    is_installed = config.absolute() == INSTALLED_SITE_FILE
    if state_dir is None:
        state_dir = str(INSTALLED_STATE_DIR) if is_installed else "state"
    if problem := not os.access(config.parent, os.W_OK) and owner_problem(config.parent, writing=True):
        raise UserError(problem)
    if config.exists() and not force:
        raise UserError(f"{config} exists: edit it, give another --config, or replace it with --force")
    for suffix in ("", ".new", ".bak"):
        claim_output("--config", Path(f"{config}{suffix}"))
    if load_file:  # It is read last, and a failure to read it does not stop the writing.
        note_input(load_file)
    needed = (
        timezone,
        meter_profile,
        meter_link,
        storage_profile,
        storage_link,
        power_kw,
        energy_kwh,
        window or tariff or template,
    )
    get, folder = Questions(asks_optional=None in needed), config.parent
    if tariff and window:
        raise UserError("--window says what --tariff already does: give one of them")
    if template and (tariff or window):
        raise UserError("--template says what --tariff or --window already does: give one of them")
    if (tariff or template) and (demand_charge, energy_price) != (None, None):
        raise UserError("a tariff or template has its own prices: leave out --demand-charge and --energy-price")
    with blaming("--template"):
        invented = template_file(template) if template else None
    imported = tariff and read_tariff(tariff, interval_minutes)
    zone = get("--timezone", timezone, "Time zone of the tariff", zone_named, _local_zone(get_localzone_name))
    meter_flags, storage_flags = (
        Flags(meter_profile, meter_link, meter_unit),
        Flags(storage_profile, storage_link, storage_unit),
    )
    meter_table, meter = ask_device(get, "meter", ["meter"], "sunspec-meter", meter_flags, folder)
    meter_table |= {"ct_ratio": ct_ratio, "invert": False}
    storage_table, storage = ask_device(get, "storage", STORAGE_KINDS, "sunspec-der", storage_flags, folder)
    if storage.data.from_bms or bms_link:
        bms_flags = Flags(bms_profile, bms_link, bms_unit)
        storage_table["bms"], _ = ask_device(get, "bms", ["bms"], "sunspec-bms", bms_flags, folder)
    storage_table |= {
        "power_kw": get("--power-kw", power_kw, "Its power, in kW", _positive),
        "energy_kwh": get("--energy-kwh", energy_kwh, "Its energy, in kWh", _positive),
        "reserve_pct": 10,
        "allow_no_watchdog": False,
    }
    stack = (startup_s, min_power_kw, ramp_up_kw_per_s, ramp_down_kw_per_s, min_run_s, min_rest_s)
    for key, value in zip(FUEL_CELL_KEYS, stack, strict=True):
        if value is not None or storage.data.kind == "fuel-cell":
            storage_table[key] = get(f"--{key.replace('_', '-')}", value, f"Its {key}", _number)
    for table in imported.tables.get("energy", ()) if tariff and imported else ():
        if tariff and "prices_file" in table:  # It was relative to the tariff's own file.
            table["prices_file"] = str((tariff.parent / table["prices_file"]).resolve())
    if not (imported or invented):
        question = (
            f"Hours in which demand is billed, such as 12:00-18:00, or a template ({', '.join(template_names())})"
        )
        hours = get("--window", window, question, _hours_or_template)
        invented, window = (hours, None) if isinstance(hours, Path) else (None, hours)
    if invented:
        imported = read_tariff(invented, interval_minutes)._replace(notes=[INVENTED])
    billed: dict[str, Any]
    if imported:
        billed = imported.tables
        if (demand_charge, energy_price) != (None, None):
            print("Note: the template's prices were kept, so put yours in the site file.")
    else:
        billed = _with_prices(get, _charge_table(get, window, interval_minutes, billing), demand_charge, energy_price)
    is_priced = imported.tariff.is_priced if imported else "price_per_kw" in billed["charge"][0]
    if currency or (is_priced and not billed.get("tariff", {}).get("currency")):
        sign = get("--currency", currency, "Currency, such as $ or EUR", _currency, "", optional=True)
        if sign:
            billed = {"tariff": billed.pop("tariff", {}) | {"currency": sign}, **billed}
    bounds = parse_bounds(bounds_kw)
    tables: dict[str, Any] = {
        "site": {"timezone": str(zone), "state_dir": state_dir},
        "meter": meter_table,
        "storage": [storage_table],
        **billed,
        "policy": {"name": "anytime", **({"bounds_kw": list(bounds)} if bounds else {})},
    }
    if page or (page is None and None in needed):  # A script may go on to add an [http] of its own.
        tables["http"] = {"listen": f"127.0.0.1:{_free_port()}"}
    site = validated(tables, SiteFile, "not written", folder)
    has_cost = (cost_per_kw, cost_per_kwh) != (None, None)
    if has_cost and storage.data.kind == "fuel-cell":
        raise UserError(
            "a fuel cell is never traded, so its cost is not used: leave out --cost-per-kw and --cost-per-kwh"
        )
    if wear_cost is None and not has_cost and site.billed.prices_energy and site.specs[0].charge_kw:
        question = "The battery's installed cost, for each kWh, to price its wear (Enter to skip)"
        cost_per_kwh = get("--cost-per-kwh", None, question, _price, "", optional=True)
        has_cost = cost_per_kwh is not None
    if wear_cost is None and has_cost:
        wear_cost = _wear_cost(site, cost_per_kw or 0.0, cost_per_kwh or 0.0, cycle_life)
    if wear_cost is not None:
        storage_table["wear_cost_per_kwh"] = wear_cost
        site = validated(tables, SiteFile, "not written", folder)
    if load_file:
        tables["policy"]["name"] = _better_policy(site, load_file, hints)
    tables["policy"].setdefault("bounds_kw", None)
    notes = {meter_table["profile"]: meter.data.notes, storage_table["profile"]: storage.data.notes}
    _write(config, site_text(tables, notes, [INVENTED, HEADING] if invented else [HEADING]))
    for note in imported.notes if imported else ():
        print(f"Note: {note}")
    if site.billed.unproved and tables["policy"]["name"] == "anytime":
        print('No bound holds for this tariff, so anytime has no advantage: set name = "economic" in [policy].')
    elif len(site.charge) > 1 and tables["policy"]["name"] == "anytime":
        print('Under several charges, only name = "guided" or "economic" in [policy] weighs all of them at every hour.')
    if not is_priced:
        print("Without price_per_kw in [[charge]], savings are shown in kW only.")
    if site.http:
        print(f"While the agent runs, its page is at http://{site.http.listen}")
    if config == LOCAL_SITE_FILE and os.path.lexists(INSTALLED_SITE_FILE):
        print(f"Note: in this folder, commands now use this file instead of {INSTALLED_SITE_FILE}.")
    flag = "" if config == found_site_file() else f" --config {shlex.quote(str(config))}"
    print(f"Wrote {config}. Next: {'sudo ' * is_installed}edge-agent check{flag}")


def _wear_cost(site: SiteFile, cost_per_kw: float, cost_per_kwh: float, cycle_life: float | None) -> float:
    store = site.specs[0].store
    price = cost_per_kw * store.power_kw + cost_per_kwh * store.energy_kwh
    per_kwh = wear.wear_cost_per_kwh(price, store, cycle_life)
    print(
        f"Wear is taken as {per_kwh:g} for each kWh delivered: a cost of {price:,.0f}, over "
        f"{wear.cycle_life_in_words(cycle_life)} of {store.usable_kwh:,.1f} kWh."
    )
    return per_kwh


def _with_prices(
    get: Questions, charge: dict[str, Any], demand_charge: float | None, energy_price: float | None
) -> dict[str, Any]:
    question = f"Demand charge, for each kW of the {charge['billing']}'s peak (Enter to skip)"
    per_kw = get("--demand-charge", demand_charge, question, _price, "", optional=True)
    if per_kw is None:
        if energy_price is not None:
            raise UserError("an energy price needs the demand charge too: add --demand-charge")
        return {"charge": [charge]}
    per_kwh = get(
        "--energy-price", energy_price, "Energy price, for each kWh (Enter to skip)", _price, "", optional=True
    )
    energy = {} if per_kwh is None else {"energy": [{"price_per_kwh": per_kwh}]}
    return {"charge": [charge | {"price_per_kw": per_kw}], **energy}


def _price(text: str) -> float | None:
    from edge_agent.config.tariff_parts import MAX_PRICE

    if text and not 0 <= _number(text) <= MAX_PRICE:
        raise ValueError(f"{text} is out of range: give a price from 0 to {MAX_PRICE:,.0f}")
    return float(text) if text else None


def _currency(text: str) -> str:
    if len(text) > 8 or not text.isprintable():
        raise ValueError("it is not a sign or a code: give one such as $ or EUR")
    return text


def _free_port() -> int:
    """The agent does not start if its page's port is taken."""
    for port in PAGE_PORTS:
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    return PAGE_PORTS[0]


def _hours_or_template(text: str) -> str | Path:
    from edge_agent.config.tariff_templates import template_file, template_names
    from edge_agent.tariff.window import Window

    return template_file(text) if text.strip().lower() in template_names() else str(Window.parse_several(text))


def _charge_table(get: Questions, window: str | None, interval_minutes: int | None, billing: str) -> dict[str, Any]:
    from edge_agent.tariff.charge import check_interval_minutes

    return {
        "window": window,
        "interval_minutes": get(
            "--interval-minutes",
            interval_minutes,
            "Billing interval, in minutes",
            lambda text: check_interval_minutes(whole(text)),
            15,
            optional=True,
        ),
        "billing": billing,
    }


def _better_policy(site: SiteFile, load_file: Path, hints: Hints) -> str:
    from edge_agent.cli.progress import progress_bar
    from edge_agent.study.backtest import backtest
    from edge_agent.study.case import Case, Study
    from edge_agent.study.choice import candidates, chosen
    from edge_agent.study.scoring import share_of_hindsight
    from edge_agent.study.trace import Trace

    accounts = site.new_accounts()
    names = candidates(accounts.tariff, accounts.recharge is not None)
    cases = [Case(name, accounts.store, recharge=accounts.recharge) for name in names]
    try:
        trace = Trace.read(load_file, hints, site.site.timezone)
        with progress_bar(quiet=False, after_s=2) as advance:
            results = backtest(
                Study(trace, site.billed.on_wall_clock(site.site.timezone), site.policy.bounds_kw), cases, advance
            )
    except UserError as error:  # The answers given so far are worth more than the recommendation.
        print(f"Keeping anytime, since the back-test cannot run: {error}", file=sys.stderr)
        return "anytime"
    best = (chosen(accounts.tariff, results) or results[0]).case.policy
    shares = (f"{result.case.policy} gets {share_of_hindsight(result.periods) or 0:.0%}" for result in results)
    print(f"On {load_file}, {' and '.join(shares)} of the possible cut, so the policy is {best}.")
    if best == "economic":
        print("It has the lowest bill, since it also trades energy.")
        if "wear_cost_per_kwh" not in site.storage[0].model_fields_set:
            print("That is with no cost for wear: give --cost-per-kwh, or set wear_cost_per_kwh in [[storage]].")
    return best


def _local_zone(find: Callable[[], str]) -> str | None:
    """Offered only to a person: a gateway's own zone is often not the tariff's."""
    try:
        return find() if sys.stdin.isatty() else None
    except (LookupError, ValueError, OSError):
        return None


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number: write digits alone, such as 250") from None


def _positive(text: str) -> float:
    if not 0 < (number := _number(text)) <= 1e6:
        raise ValueError(f"{text} is out of range: give a number above 0, up to 1,000,000")
    return number


def _write(path: Path, text: str) -> None:
    draft = path.with_name(f"{path.name}.new")
    try:
        draft.write_text(text, encoding="utf-8")
        if path.is_file():
            path.replace(path.with_name(f"{path.name}.bak"))
        draft.replace(path)
    except (OSError, UnicodeError) as error:
        print(text)  # So that the answers are not lost.
        raise UserError(f"cannot write {path} ({error}): save the text above, or give another --config") from error
