"""What a heading or a label says of a series."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, get_args

from edge_agent.load_files import words
from edge_agent.load_files.words import Flow, Quantity, Unit, says

WordedTrait = Literal[  # Each of these is a list in the vocabulary.
    "grid", "total", "peak", "lowest", "band", "register", "netted", "across_phases", "share", "energy", "power",
    "exporting_quadrant", "point_of_view", "scaled", "storage", "yield",
]  # fmt: skip
Trait = Literal[
    WordedTrait,
    "unclear",  # A label that was not understood sets it apart from another series.
    "asked",  # The user named it.
    "certain",  # A standard's code, or the user, gives its direction.
    "titled_export",  # The file's title says that it is export, and no heading does.
    "hinted_export",  # Its title, its name or a label has a word that may mean export or generation.
    "differenced",  # It was worked out from a register.
]
SECOND_CIRCUIT = "second circuit"
"""In place of a meter, for a load that is metered apart from the rest."""


@dataclass(frozen=True)
class Meaning:
    """None where nothing is said. Reactive import is lagging, and reactive export leading."""

    quantity: Quantity | None = None
    flow: Flow | None = None
    unit: Unit | None = None
    phase: str = ""
    meter: str = ""
    traits: frozenset[Trait] = frozenset()
    unknown_labels: tuple[str, ...] = ()

    @property
    def is_active(self) -> bool:
        return self.quantity in (None, "active")

    @property
    def names_a_series(self) -> bool:
        return bool(self.quantity or self.flow or self.unit or self.phase or self.meter)

    def having(self, *traits: Trait) -> Meaning:
        return replace(self, traits=self.traits.union(traits))

    def over(self, general: Meaning) -> Meaning:
        """With what it leaves open taken from `general`."""
        quantity = self.quantity or general.quantity
        if self.quantity == "active" and not self.unit and not general.is_active:
            quantity = general.quantity  # A word such as "value" does not outrank kvar.
        unit = self.unit or general.unit
        if unit and quantity in ("reactive", "apparent"):
            unit = unit.of(quantity)
        phase, meter = self.phase or general.phase, self.meter or general.meter
        return Meaning(
            quantity, self.flow or general.flow, unit, phase, meter, self.traits | general.traits, self.unknown_labels
        )


def coded(unit: Unit | None, flow: Flow | None, meter: str = "") -> Meaning:
    """Of a series in a standard format."""
    return Meaning(unit.quantity if unit else "active", flow, unit, "", meter, frozenset({"certain", "grid"}))


def meaning_of(text: str, codes: Mapping[str, Flow] | None = None) -> Meaning:
    """`codes` are those that the file's other names explain."""
    unit, flow = words.unit_in(text), words.flow_in(text)
    traits = {trait for trait in get_args(WordedTrait) if says(trait, text)}
    by_code = {codes[word] for word in words.plain(text).split() if word in codes} if codes else set()
    if flow is None and len(by_code) == 1:
        flow = by_code.pop()
        traits.add("grid")
    if says("both_ways", text):
        flow = "net"
    quantity = _quantity(text, unit, flow)
    if quantity == "reactive" and says("lagging", text) != says("leading", text):
        flow = "import" if says("lagging", text) else "export"
    if unit and quantity in ("reactive", "apparent"):
        unit = unit.of(quantity)
    meter = SECOND_CIRCUIT if says("circuit", text) else ""
    return Meaning(quantity, flow, unit, words.phase_in(text), meter, frozenset(traits))


def _quantity(text: str, unit: Unit | None, flow: Flow | None) -> Quantity | None:
    if says("not_electricity", text) or says("not_measured", text) or says("currency", text):
        return "other"
    if says("money", text) and not (unit and flow):
        return "other"
    if unit and unit.quantity != "active":
        return unit.quantity
    if not unit and says("power_factor", text):
        return "power factor"
    if says("reactive", text) or (not unit and (says("lagging", text) or says("leading", text))):
        return "reactive"
    if says("apparent", text):
        return "apparent"
    if not unit and says("other_quantity", text):
        return "other"
    return "active" if unit or any(says(each, text) for each in ("active", "value", "energy", "power")) else None
