"""The wear cost that `init` and `size` take from a battery's price."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from edge_agent.cli.options import check_range
from edge_agent.errors import UserError

if TYPE_CHECKING:
    from edge_agent.accounts.ratings import StorageRating

USUAL_CYCLE_LIFE = 6000.0
"""Full cycles. The data sheets of lithium iron phosphate storage commonly give about this many."""
MAX_WEAR_COST = 1e6

Cost = Annotated[float | None, typer.Option(metavar="PRICE", help="Of the battery, installed.")]
CycleLife = Annotated[
    float | None, typer.Option(metavar="N", help=f"The battery's full cycles. Default: {USUAL_CYCLE_LIFE:,g}.")
]
WearCost = Annotated[
    float | None, typer.Option(metavar="PER_KWH", help="For each kWh delivered. Default: from the battery's cost.")
]


def check_wear_flags(
    cost_per_kw: float | None, cost_per_kwh: float | None, cycle_life: float | None, wear_cost: float | None
) -> None:
    check_range("--cost-per-kw", cost_per_kw, 0, 1e9)
    check_range("--cost-per-kwh", cost_per_kwh, 0, 1e9)
    check_range("--cycle-life", cycle_life, 100, 1e6)
    check_range("--wear-cost", wear_cost, 0, MAX_WEAR_COST)
    if cycle_life is not None and (cost_per_kw, cost_per_kwh, wear_cost) == (None, None, None):
        raise UserError("--cycle-life is for the wear cost, which needs the battery's cost: add --cost-per-kwh")


def wear_cost_per_kwh(price: float, store: StorageRating, cycle_life: float | None) -> float:
    """wear cost = price / (cycle life x usable kWh), to three significant figures."""
    per_kwh = price / ((cycle_life or USUAL_CYCLE_LIFE) * store.usable_kwh)
    return min(float(f"{per_kwh:.3g}"), MAX_WEAR_COST)


def cycle_life_in_words(cycle_life: float | None) -> str:
    if cycle_life:
        return f"{cycle_life:,.10g} full cycles"
    return f"an assumed {USUAL_CYCLE_LIFE:,g} full cycles (--cycle-life)"
