"""What a heading or a label says of a series, by the words and units in vocabulary.toml."""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from typing import Literal, NamedTuple, get_args

Flow = Literal["import", "export", "net", "generation", "onsite"]
Quantity = Literal["active", "reactive", "apparent", "power factor", "other"]

MAX_TEXT = 200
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


class Unit(NamedTuple):
    name: str
    to_kilo: float
    is_energy: bool
    quantity: Quantity = "active"

    def of(self, quantity: Quantity) -> Unit:
        """Its like for another quantity: kvarh for kWh."""
        return next(unit for unit in ALL_UNITS.values() if unit[1:] == (self.to_kilo, self.is_energy, quantity))

    def as_energy(self, is_energy: bool) -> Unit:
        return self._replace(is_energy=is_energy).of(self.quantity)


_SYMBOLS: dict[Quantity, str] = {"active": "W", "reactive": "var", "apparent": "VA"}
ALL_UNITS = {
    f"{prefix}{symbol}{hours}".lower(): Unit(f"{prefix}{symbol}{hours}", factor, bool(hours), quantity)
    for quantity, symbol in _SYMBOLS.items()
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("M", 1e3))
    for hours in ("", "h")
}
UNITS = {name: unit for name, unit in ALL_UNITS.items() if unit.quantity == "active"}

_VOCABULARY = tomllib.loads(files("edge_agent.load_files").joinpath("vocabulary.toml").read_text(encoding="utf-8"))
_UNACCENTED = str.maketrans({"ł": "l", "ø": "o", "đ": "d", "ı": "i", "æ": "a", "\u2212": "-"})  # noqa: RUF001
_SIGNED_UNIT = re.compile(r"(?<![^\W_])([km]?(?:(w)|var)h?)([-+])(?![^\W_])", re.I)
_SIGN_AFTER = re.compile(r"(?<![^\W_])(E?[AR]|[EPQ]|R[ic])(?: ?(\+)|(-))(?![^\W_])")
_SIGN_BEFORE = re.compile(r"(?<![^\W_])(?:(\+) ?|(-))(E?[AR]|[EPQ]|R[ic])(?![^\W_])")
_WORD_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?=k(?:W|VA|[vV]ar))|(?<=[^\x00-\u2e7f])(?=[A-Za-z])")
_PUNCTUATION = re.compile(r"[^\w$€£¥%°.]|_|(?<!\d)\.|\.(?!\d)")


def _folded(text: str) -> str:
    apart = unicodedata.normalize("NFKD", text.casefold()).translate(_UNACCENTED)
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart))


def _signed(code: str, is_plus: bool) -> str:
    """EA+ is the energy of A+."""
    return f" {(code.removeprefix('E') or code).lower()}{'plus' if is_plus else 'minus'} "


@cache
def _pattern(entries: tuple[str, ...]) -> re.Pattern[str]:
    return re.compile("|".join(entry if entry.isascii() else _folded(entry) for entry in entries))


@lru_cache(maxsize=8192)
def plain(text: str) -> str:
    """As the vocabulary is written: `ActivePower_kWh` gives ` active power kwh `."""
    text = unicodedata.normalize("NFKC", text[:MAX_TEXT]).replace("\u2212", "-")
    text = _SIGNED_UNIT.sub(lambda match: f"{match[1]} {'A' if match[2] else 'R'}{match[3]}", text)
    text = _SIGN_AFTER.sub(lambda match: _signed(match[1], bool(match[2])), text)
    text = _SIGN_BEFORE.sub(lambda match: _signed(match[3], bool(match[1])), text)
    text = re.sub(r"(?<= )w(?= \w)", "", text)  # The Polish "in" is not a watt.
    text = f" {' '.join(_PUNCTUATION.sub(' ', _folded(_WORD_BREAK.sub(' ', text))).split())} "
    for spelling, usual in _VOCABULARY["spellings"].items():
        text = re.sub(spelling, usual, text)
    return text


@lru_cache(maxsize=65_536)
def says(concept: str, text: str) -> bool:
    """`concept` names a list under [words]."""
    return _pattern(tuple(_VOCABULARY["words"][concept])).search(plain(text)) is not None


def without(concept: str, text: str) -> str:
    return _pattern(tuple(_VOCABULARY["words"][concept])).sub(" ", plain(text))


def phase_in(text: str) -> str:
    match = _pattern(tuple(_VOCABULARY["words"]["phase"])).search(plain(text))
    return next(filter(None, match.groups())) if match else ""


def flow_in(text: str) -> Flow | None:
    for entry in _VOCABULARY["flows"]:
        if _pattern(tuple(entry["words"])).search(plain(text)):
            flow: Flow = entry["flow"]
            return flow
    return None


def paired_codes(texts: Iterable[str]) -> dict[str, Flow]:
    """The codes to which their partners give a direction."""
    word_sets = [set(plain(text).split()) for text in texts]
    codes: dict[str, Flow] = {}
    for pair in _VOCABULARY["pairs"]:
        held = {frozenset(each & set(pair.values())) for each in word_sets}
        if all({code} in held for code in pair.values()):
            codes = {pair["import"]: "import", pair["export"]: "export", **codes}
    return codes


def unit_in(text: str) -> Unit | None:
    """None also if it names two."""
    found = {word for word in re.findall("[a-z]+", plain(text)) if word in ALL_UNITS}
    if len(found) > 1:
        found -= {"w", "va", "var"}  # These are words too.
    return ALL_UNITS[found.pop()] if len(found) == 1 else None


def unit_of_code(code: str) -> Unit | None:
    """From a unit's name, or its code in UN/ECE Recommendation 20."""
    return ALL_UNITS.get({"KWT": "kw", "MAW": "mw", "K3": "kvarh", "KVR": "kvar"}.get(code.upper(), code.lower()))


def is_unit(text: str) -> bool:
    """Whether that is all that it says."""
    return plain(text).strip() in ALL_UNITS


def known_word_count(text: str) -> int:
    return sum(says(concept, text) for concept in _VOCABULARY["words"]) + bool(flow_in(text)) + bool(unit_in(text))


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
            quantity = general.quantity  # A word such as "value" does not override kvar.
        unit = self.unit or general.unit
        if unit and quantity in ("reactive", "apparent"):
            unit = unit.of(quantity)
        flow, phase, meter = self.flow or general.flow, self.phase or general.phase, self.meter or general.meter
        return Meaning(quantity, flow, unit, phase, meter, self.traits | general.traits, self.unknown_labels)


def coded(unit: Unit | None, flow: Flow | None, meter: str = "") -> Meaning:
    """Of a series in a standard format."""
    return Meaning(unit.quantity if unit else "active", flow, unit, "", meter, frozenset({"certain", "grid"}))


def meaning_of(text: str, codes: Mapping[str, Flow] | None = None) -> Meaning:
    """`codes` are those that the file's other names explain."""
    unit, flow = unit_in(text), flow_in(text)
    traits = {trait for trait in get_args(WordedTrait) if says(trait, text)}
    by_code = {codes[word] for word in plain(text).split() if word in codes} if codes else set()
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
    return Meaning(quantity, flow, unit, phase_in(text), meter, frozenset(traits))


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
