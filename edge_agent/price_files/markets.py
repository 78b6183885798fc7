"""What each market's downloads leave unsaid. Supporting another market is one more entry here."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from typing import Literal, NamedTuple

from edge_agent.load_files.tables.table import Row

HEAD_ROWS = 60
OWN_FORMAT = "write rows like 2025-07-14T13:00:00+02:00,0.085 under the heading timestamp,price_per_kwh"


class Market(NamedTuple):
    """Patterns ignore case. All but `sign` must match a whole heading or cell."""

    name: str
    sign: str = ""
    """It is found in the first rows, with a line for each row and | between cells."""
    unit: str = ""
    zone: str | None = None
    """The zone of times that have no offset, and whose heading names no zone."""
    dates: Literal["day-first", "month-first"] | None = None
    time: str | None = None
    stamps: Literal["start", "end"] | None = None
    price: str | None = None
    rows: tuple[tuple[str, str], ...] = ()
    """Headings, each with the labels of the rows that hold the price."""


OWN = Market(
    "edge-agent's own format",
    r"^(?=(.*\|)?timestamp(\||$))(.*\|)?price[_ ]per[_ ]kwh(\||$)",
    time="timestamp",
    stamps="start",
    price="price_per_kwh",
)
UNKNOWN = Market("a table")
AEMO = Market(
    "AEMO",
    r"^(?=.*SETTLEMENT.?DATE).*(\bRRP\b|Spot Price \(\$/MWh)|^C\|NEMP\.WORLD",
    "AUD/MWh",
    "Etc/GMT-10",  # Market time is ten hours ahead of UTC all year.
    "day-first",
    time="SETTLEMENT_?DATE",
    stamps="end",
    price="RRP|Spot_Price",
    rows=(("INTERVENTION", "0"),),
)
_MARKETS = (
    OWN,
    AEMO,
    Market(
        "ENTSO-E",
        r"^(?=.*\b(MTU|ResolutionCode)\b)(.*|(.*\n){1,3}.*(ahead|intraday) )price",
        "per MWh",
        "Europe/Berlin",
        "day-first",
        # These rows hold the day-ahead auction, and its first run.
        rows=(("Sequence", r"(?!.*[2-9]).*"), ("Contract_?type", "A01|Day-ahead|")),
    ),
    Market(
        "SMARD", r"(Deutschland/Luxemburg|Germany/Luxembourg) ?\[|/MWh\] ?\w* ?(aufl|resolution)", zone="Europe/Berlin"
    ),
    Market("OMIE", r"^OMI?E.? - Mercado|^MARGINALP|Precio marginal", zone="Europe/Madrid", dates="day-first"),
    Market(
        "Nord Pool",
        r"Elspot Prices|^Delivery Start \(CET\).*\n.*Price"
        r"|delivery ?start.*(price|entryPerArea)|(price|entryPerArea).*delivery ?start",
        "per MWh",
        "Europe/Oslo",
        "day-first",
    ),
    Market("Nord Pool", r"\bIsExtraRow\b", "per MWh", "Europe/Oslo", time="StartTime", rows=(("IsExtraRow", "false"),)),
    Market("Energinet", r"(Hour|Time)UTC\|.*PriceArea", "per MWh", price=r"(Spot|DayAhead)Price\w+"),
    Market(
        "CAISO",
        r"\bLMP[_ ](TYPE|\w*PRC)\b",
        "USD/MWh",
        "America/Los_Angeles",
        "month-first",
        time="INTERVAL_?START(TIME)?_GMT",
        price="MW|PRC|VALUE",
        rows=(("LMP_TYPE", "LMP"), ("(XML_)?DATA_ITEM", "LMP_PRC")),
    ),
    Market(
        "PJM",
        r"datetime.beginning.(utc|ept).*total.lmp|total.lmp.*datetime.beginning|\$/megawatt.*PJM|PJM.*\$/megawatt",
        "USD/MWh",
        "America/New_York",
        "month-first",
        rows=(("(row.is.current|latest.version)", "true|1"),),
    ),
    Market(
        "Octopus",
        r"Agile.*price|value_(inc|exc)_vat",
        "p/kWh",
        "Europe/London",
        "day-first",
        price=r"value_(inc|exc)_vat|.*price.*",
    ),
    Market("Energy-Charts", r"unix_seconds.*\|price", "EUR/MWh"),
)


def market_of(rows: Sequence[Row]) -> Market:
    head = "\n".join("|".join(cell[:100] for cell in cells[:40])[:1000] for _, cells in islice(rows, HEAD_ROWS))
    return next((market for market in _MARKETS if re.search(market.sign, head, re.I | re.M)), UNKNOWN)


def matches(pattern: str | None, text: str) -> bool:
    """A space counts as an underscore, and a unit after a heading is ignored."""
    name = re.sub(r" +(-|[\[(].*)$", "", text[:200]).replace(" ", "_")
    return pattern is not None and re.fullmatch(pattern, name, re.I) is not None
