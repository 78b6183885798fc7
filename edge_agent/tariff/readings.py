"""The readings that a charge takes from a series of intervals."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from edge_agent.tariff.charge import DemandCharge
from edge_agent.tariff.measure import Floats, Readings
from edge_agent.tariff.tariff import Times


def members_of(charge: DemandCharge, starts_s: Times, billed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """A row for each reading, with the places of its intervals. All of them must be there, and be billed."""
    steps, every = charge.measure.averaging
    members = np.flatnonzero(billed)[:, None] - np.arange(steps)[::-1]
    members = members[members[:, 0] >= 0]
    is_unbroken = starts_s[members[:, -1]] - starts_s[members[:, 0]] == (steps - 1) * charge.interval_s
    members = members[is_unbroken & billed[members].all(axis=1)]
    if every > 1:
        members = members[np.array([charge.ends_a_reading(at_s) for at_s in starts_s[members[:, -1]].tolist()], bool)]
    return np.asarray(members)


def readings_of(
    charge: DemandCharge, starts_s: Times, members: NDArray[np.int64], real: Floats, reactive: Floats
) -> Readings:
    """Energies are added up first, and the root is taken last."""
    means, days = np.maximum(real, 0.0)[members].mean(axis=1), np.zeros(len(members), dtype=np.int64)
    if charge.measure.statistic.kind == "top-days":
        days[:] = [charge.local(at_s).toordinal() for at_s in starts_s[members[:, -1]].tolist()]
    return Readings(charge.measure.quantity.of(means, reactive[members].mean(axis=1)), means, days)
