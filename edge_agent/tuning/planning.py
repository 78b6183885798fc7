"""The fitted constants of the forecast and the policies. One set serves every site.

Each heading gives the origin of the constants under it. No reported site of `benchmarks/standard.py` was used.
"""

# Scenarios. Found by a search on the four tuning cases of benchmarks/guided.py.

LOOK_BACK_H = 4.0
"""Today is compared with earlier days over this many hours."""
SIMILAR_DAYS = 11
"""This many of the most similar days become scenarios."""
AGE_DAYS = 28
"""A day this old counts as twice as far from today."""
MEMORY = 0.7
"""In that distance, each earlier quarter hour weighs this much beside the next."""
EVEN_WEIGHT = 0.3
"""All the compared hours also count alike, with this weight."""
LASTING_SHARE = 0.9
"""This share of today's mean difference from a scenario is expected to last."""
FADING = 0.81
"""The rest of the latest difference shrinks by this factor in each quarter hour."""
RANK_DISCOUNT = 0.2
"""The nth most similar day weighs 1 / (1 + n x this)."""
HARD_DAYS = 5
"""This many of the days with the highest offline peak also become scenarios."""
HARD_FROM_DAYS = 30
"""Those hard days are taken from this many of the latest days."""
HARD_WEIGHT = 1.0
"""Together, the hard days weigh this much beside the similar days."""
HARD_SHIFT_SHARE = 0.77
"""A hard day is moved only this far toward today's load."""
SCENARIO_MARGIN = 1.02
"""Scenarios are raised by this factor, since each is then met with perfect foresight."""

# The peaks of the period's later days, and the advice. Found by the same search.

PEAK_MARGIN = 1.025
"""A later day is expected to end this far above the offline peak of a day like it."""
RECENCY_RATE = 0.02
"""Each window weighs exp(this) times as much as the one before it, as a model for later days."""
TODAY_WEIGHT = 0.01
"""Today's own peak counts this much even where a later day is sure to pass it."""
ENERGY_TRUST = 0.94
"""A scenario counts on this share of the energy left, since no real run spends it perfectly."""
RECHARGE_TRUST = 0.6
"""A scenario counts on this share of the headroom between peaks."""
NEGLIGIBLE_ODDS = 1e-8
"""A load is not shaved if the period's later days are this unlikely to stay under it."""

# Guarding against a sudden rise inside an interval. Found on the tuning sites of benchmarks/live_share.py.

ADVISED_RISE_SHARE = 0.6
"""A level that comes from advice is guarded against this share of the largest rise in load that has been seen."""
SPARE_ABOVE_SHARE = 0.3
"""Only a store that is fuller than this spends energy against a rise in load that may not come."""
LONG_ODDS = 0.05
"""A level that the later days are this unlikely to stay under is not worth guarding."""

# Recharging without trading. Chosen by hand.

WAITING_TRUST = 0.7
"""It waits for cheaper hours if this share of their usual headroom would do."""
WAITING_DAYS = 14
"""That headroom is judged by the highest load of this many days."""

# Trading. Found by a search on the tuning sites of benchmarks/standard.py, under hourly prices and the test tariff.

CEILING_ODDS = 1e-16
"""It charges up to a level that later days are this unlikely to stay under. Days are alike, so the true odds are far
shorter."""
RISK_AHEAD_H = 3.0
"""Stored energy is valued against the peaks of this many hours ahead, with no recharging between them."""
RISK_WEIGHT = 1.0
"""The expected cost of being short for a peak is multiplied by this."""
RISK_SPREAD = 0.5
"""A peak may differ from its scenario by about this many standard deviations of the scenarios' peaks."""
RISK_LEVEL_ODDS = 0.5
"""The period is expected to end at the level that its later days have these odds of staying under."""
REVALUE_SHARE = 0.25
"""Stored energy is valued each hour, and sooner if the load leaves its forecast by this share of the rating."""

# The guarantee that is chosen when no ratio_limit is given. Found on those sites, with a window of 12:00-18:00.

FLOOR_OF_LAST_PERIOD = 0.9
"""The ratio is measured against at least this share of the last period's optimum."""
LEAST_SLACK = 0.7
"""The guaranteed peak is at least this share of the storage's rating above that floor."""
WORST_NEED_SHARE = 0.7
"""The ratio is raised until the worst future needs no more than this share of a full store."""
USEFUL_SLACK = 0.9
"""With more slack than this, the guarantee would say little more than the rating does, so nothing is spent on it."""
