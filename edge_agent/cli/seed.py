"""`edge-agent seed`"""

from __future__ import annotations

import time
from typing import Annotated

import typer

from edge_agent.cli import study_options as shared
from edge_agent.cli.options import Config, sentence
from edge_agent.cli.reading_options import reads_load
from edge_agent.load_files.hints import Hints
from edge_agent.tariff.periods import spoken


@reads_load
def seed(
    file: shared.LoadFile,
    config: Config,
    replace: Annotated[bool, typer.Option("--replace", help="Use the file also where the agent measured.")] = False,
    *,
    hints: Hints,
) -> None:
    """Give the stopped agent a history from a load file, and compare the two."""
    from edge_agent.config.loading import load_site
    from edge_agent.daemon.state_lock import sole_owner
    from edge_agent.study.agreement import differences
    from edge_agent.study.seeding import seed_history
    from edge_agent.study.trace import Trace

    site, now_s = load_site(config), time.time()
    trace = Trace.read(file, hints, site.file.site.timezone)
    with sole_owner(site.state_dir):
        added, measured, found, said, accounts = seed_history(site, trace, now_s, replace)
    fate = "were replaced, and are set aside" if replace else "were kept"
    print(f"Added {added:,} intervals." + f" The agent's own records of {measured:,} more {fate}." * bool(measured))
    for message in said:
        print(sentence(message))
    if found and (faults := differences(found, accounts.charge.interval_s)):
        print(*(f"Warning: {fault}" for fault in faults), sep="\n")
        if not replace:
            print("If the file is right, seed it again with --replace.")
    elif found:
        print(f"The file and the agent agree on {found.intervals:,} intervals: the file is {found.scale - 1:+.1%}.")
    elif measured:
        print("They share too few whole intervals to be compared.")
    for ledger in accounts.ledgers:
        slot, of = ledger.charge.slot_at(now_s), f"{ledger.charge.name}: " * (len(accounts.ledgers) > 1)
        if bounds_kw := ledger.bounds_kw(slot):
            print(f"{of}The demand bounds are {bounds_kw[0]:,.1f} to {bounds_kw[1]:,.1f} kW.")
        peak_kw = ledger.peak_kwh(slot) / ledger.charge.interval_h
        print(
            of
            + (
                f"The peak so far in {spoken(slot.period)} is {peak_kw:,.1f} kW."
                if peak_kw
                else f"No billed interval of {spoken(slot.period)} is known yet."
            )
        )
    print(*trace.notes, sep="\n", end="\n" * bool(trace.notes))
