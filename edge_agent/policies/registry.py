"""The policies by the names that users give."""

from __future__ import annotations

from edge_agent.errors import suggest
from edge_agent.policies.base import Policy
from edge_agent.policies.blocks import InBlocks
from edge_agent.policies.competitive import Anytime, Depleting, Pursuit

_POLICIES: dict[str, Policy] = {"anytime": Anytime(), "anytime-depleting": Depleting(), "pursuit": Pursuit()}


def policy_named(name: str) -> Policy:
    if name not in _POLICIES:
        raise ValueError(f"there is no policy {name!r}: {suggest(name, _POLICIES)}")
    return InBlocks(_POLICIES[name])
