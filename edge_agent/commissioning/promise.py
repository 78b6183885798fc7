"""States what is promised about the billed demand, against the same site without its storage."""

from __future__ import annotations

from collections.abc import Iterator

from edge_agent.accounts.form_ledger import averaged_charge_kw
from edge_agent.accounts.ratings import StorageRating
from edge_agent.commissioning.check import Verdict
from edge_agent.config.schema import SiteFile
from edge_agent.tariff.charge import ONE_DAY, DemandCharge
from edge_agent.tariff.prices import money

SUBJECT = "demand"


def check_promise(file: SiteFile, now_s: float) -> Iterator[Verdict]:
    accounts = file.new_accounts()
    tariff, recharge, never_raised = accounts.tariff, accounts.recharge, []
    for charge in tariff.charges:
        steps = charge.measure.averaging.steps
        stake_kw = most_raised_kw(accounts.store, steps, recharge.efficiency) if recharge else 0.0
        if stake_kw:
            yield Verdict("note", SUBJECT, _stake_in_words(charge, stake_kw, tariff.currency, now_s))
        if charge.measure.statistic.kind == "at-kw-peak":
            text = (
                f"{charge.name} bills a reading taken at the highest kW, so the battery may raise it: shaving can move "
                "the highest kW to a time with more reactive power. The billed figure is at most the load's own "
                f"highest reading{', plus the amount above' * bool(stake_kw)}"
            )
            yield Verdict("note", SUBJECT, text)
        elif not stake_kw:
            never_raised.append(charge.name)
    if never_raised:
        which = "" if len(never_raised) == len(tariff.charges) else f" of {', '.join(never_raised)}"
        text = f"the battery never raises the billed demand{which}, but for the live loop's tracking error"
        if not recharge:
            text = f"the agent never raises the billed demand{which}, since it does not charge the storage"
        yield Verdict("ok", SUBJECT, text)


def most_raised_kw(store: StorageRating, steps: int, round_trip: float) -> float:
    """Return the most by which a mean of n steps can pass the one without storage.

    The storage may charge at P in all but the last step. If it began empty, it can give back only the share e of that,
    and in one step it can give no more than its rating:

        max((1 - e) x P x (n - 1), P x (n - 1) - rating) / n
    """
    if steps == 1:
        return 0.0
    charged_kw = averaged_charge_kw(store, steps) * (steps - 1)
    return max((1 - round_trip) * charged_kw, charged_kw - store.power_kw) / steps


def _stake_in_words(charge: DemandCharge, stake_kw: float, currency: str, now_s: float) -> str:
    steps, cost = charge.measure.averaging.steps, ""
    if charge.price.is_known:
        today = charge.local(now_s).date()
        periods = {charge.calendar.period(charge.billing, today + days * ONE_DAY) for days in range(366)}
        most = max(charge.price.most_for(stake_kw, period) for period in periods)
        cost = f", which costs at most {money(most, currency)} a {charge.billing}"
    why = "cannot give back its losses" + ", nor all of its charge in one step" * (steps > 3)
    return (
        f"{charge.name} bills a mean of {steps} steps, and an empty battery that charges in such a mean {why}. The "
        f"billed demand can pass the one without a battery by at most {stake_kw:,.1f} {charge.unit}{cost}"
    )
