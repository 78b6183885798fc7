"""Tells a price file from a load file by its first rows, for a command that takes either."""

from __future__ import annotations

from edge_agent.load_files.hints import BadFile
from edge_agent.load_files.words import flow_in, unit_in
from edge_agent.price_files.choice import names_a_price
from edge_agent.price_files.markets import HEAD_ROWS, OWN, UNKNOWN, market_of
from edge_agent.price_files.sources import sources_in


def holds_prices(data: bytes) -> bool:
    """Whether it is a market's download, or else names a price and no power or energy."""
    try:
        heads = [source.rows for source in sources_in(data, most_rows=HEAD_ROWS)]
    except BadFile:
        return b"Publication_MarketDocument" in data[:1000]
    if any(market_of(rows) not in (OWN, UNKNOWN) for rows in heads):
        return True
    cells = {cell for rows in heads for _, row in rows for cell in row[:100]}
    names_a_load = any(unit_in(cell) or flow_in(cell) == "import" for cell in cells if not names_a_price(cell))
    return any(map(names_a_price, cells)) and not names_a_load
