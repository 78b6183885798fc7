"""The policies by the names that users give."""

from __future__ import annotations

from typing import NamedTuple

from edge_agent.errors import suggest
from edge_agent.policies import baselines
from edge_agent.policies.base import Policy
from edge_agent.policies.baselines import EqualDischarge, EqualShare, RecedingHorizon, Threshold
from edge_agent.policies.blocks import InBlocks
from edge_agent.policies.competitive import Anytime, Depleting, Pursuit
from edge_agent.policies.economic import Economic
from edge_agent.policies.guided import Guided
from edge_agent.policies.planner import LevelPlanner, Planner
from edge_agent.policies.several_charges import ForEachCharge, ForTheLeadCharge


class Entry(NamedTuple):
    """A policy that users can name. `policy` is None for a rule on instantaneous power, which no planner can hold."""

    policy: Policy | None
    description: str
    sees_future: bool = False
    spends_under_the_peak: bool = False
    trades: bool = False

    @property
    def is_proved(self) -> bool:
        return isinstance(self.policy, InBlocks | Guided)

    @property
    def follows_advice(self) -> bool:
        """Whether history advises it, and a ratio limit clamps that advice."""
        return isinstance(self.policy, Guided)

    def planner(self, ratio_limit: float | None) -> Planner | None:
        """Make a planner for one site, under any number of charges."""
        if self.policy is None:
            return None
        if self.trades:
            return Economic(ratio_limit)
        policy = Guided(ratio_limit) if self.follows_advice else self.policy
        for_all_charges = ForTheLeadCharge(policy) if self.is_proved else ForEachCharge(policy)
        return LevelPlanner(for_all_charges, self.spends_under_the_peak, self.follows_advice)


POLICIES = {
    "anytime": Entry(InBlocks(Anytime()), "Keeps the best possible guarantee, and needs no history"),
    "guided": Entry(Guided(), "Follows the site's history, as far as a looser guarantee allows"),
    "economic": Entry(Guided(), "As guided, and also trades energy", trades=True),
    "anytime-depleting": Entry(
        InBlocks(Depleting()), "As anytime, and also spends what no load could need", spends_under_the_peak=True
    ),
    "pursuit": Entry(InBlocks(Pursuit()), "Keeps the guarantee that it had when the window opened"),
    "threshold": Entry(Threshold(baselines.tuned_level), "A fixed threshold, tuned on the last 30 days"),
    "yesterday": Entry(Threshold(baselines.yesterdays_level), "The level that would have been best yesterday"),
    "openems": Entry(None, "OpenEMS's rule on instantaneous power, tuned on the last 30 days"),
    "thr-half": Entry(
        Threshold(baselines.middle_of_bounds), "A threshold halfway between the bounds", spends_under_the_peak=True
    ),
    "eql-dis": Entry(EqualDischarge(), "The same discharge in every interval", spends_under_the_peak=True),
    "openems-hindsight": Entry(None, "OpenEMS's rule, tuned on the billing period itself", True),
    "thr-avg": Entry(
        Threshold(baselines.average_offline_level),
        "A threshold at the mean of each day's best level",
        True,
        spends_under_the_peak=True,
    ),
    "eql-per": Entry(EqualShare(), "The same share of every interval's demand", True, spends_under_the_peak=True),
    "rhc-ub": Entry(RecedingHorizon(1.0), "Knows a quarter of the window, and expects the upper bound", True),
    "rhc-lb": Entry(RecedingHorizon(0.0), "Knows a quarter of the window, and expects the lower bound", True),
    "rhc-half": Entry(RecedingHorizon(0.5), "Knows a quarter of the window, and expects the middle", True),
    "offline": Entry(Threshold(baselines.offline_level), "Perfect foresight: the lowest possible peak", True),
}
_PAPERS_NAMES = {"pcr-pmd": "pursuit", "pcr": "pursuit", "ao-pcr": "anytime", "depleting": "anytime-depleting"}


def canonical_name(name: str) -> str:
    """The paper's spellings, such as THR_avg and pCR-PMD, are taken too."""
    plain = name.strip().lower().replace("_", "-")
    plain = _PAPERS_NAMES.get(plain, plain)
    if plain not in POLICIES:
        raise ValueError(f"there is no policy {name!r}: {suggest(plain, POLICIES)}")
    return plain


def planner_named(name: str, ratio_limit: float | None = None) -> Planner:
    """Make a planner that can run a real site."""
    entry = POLICIES[canonical_name(name)]
    if entry.sees_future or (planner := entry.planner(ratio_limit)) is None:
        raise ValueError(f"{name} is only for comparison in a back-test: use anytime, guided or economic")
    return planner
