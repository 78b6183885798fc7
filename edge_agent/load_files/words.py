"""What a heading or a label says, in the languages of the common exports."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

Flow = Literal["import", "export", "net", "generation", "other"]


class Unit(NamedTuple):
    name: str
    to_kilo: float
    is_energy: bool


UNITS = {
    unit.name.lower(): unit
    for prefix, factor in (("", 1e-3), ("k", 1.0), ("M", 1e3))
    for unit in (Unit(f"{prefix}W", factor, False), Unit(f"{prefix}Wh", factor, True))
}

_UNIT = re.compile(r"(?<![a-z])(?:([km]?) ?w(?: ?(h))?|(kilo|mega)?watts?(?: ?(h)ours?)?)(?![a-z])")
_OTHER = re.compile(
    r"var\b|varh|\bk?vah?\b|\bmva|reactiv|reattiv|reativ|\bblind|induct|indut|capacit|apparent|\bschein|\b[qk]\d\b"
    r"|cost|price|prix|preis|preci|prec|kosten|betrag|^amount$|montant|\beur|\busd|\bgbp|[$\u20ac\u00a3%]|co2|emission"
    r"|temp\b|temperat|volt|tension|spannung|\bamp|factor|\bpf\b|\bcos|frequen|\bhz\b|\bsoc\b|\bgas\b|therms|\bm3\b"
    r"|\b[3-8] (8|29) \d\b"
)
_EXPORT = re.compile(
    r"export|inject|injet|injec|iniez|immess|feed|einspeis|teruglever|returned|received|vertid|excedent|surplus"
    r"|to grid|\bsold\b|\bb\d\b|\b2 (8|29) \d\b"
)
_GENERATION = re.compile(r"generat|produ[ckz]|erzeug|solar|\bpv\b")
_IMPORT = re.compile(
    r"import|consum|consom|usage|\buse\b|offtake|afname|bezug|verbr|prelev|soutir|deliver|supply|\bload|demand"
    r"|from grid|forbru|kulutus|zuzyc|pobr|\be\d\b|\b1 (8|29) \d\b"
)
IDENTIFIER = re.compile(
    r"\bid\b|number|\bno\b|\bnr\b|mpan|mprn|\bean\b|\bnmi\b|\bpod\b|cups|\bprm\b|serial|account|\bcode\b|contador"
    r"|^meter$|^zahler$|\bzip\b|^(year|month|day|week|weekday|index|row|n)$|duration|length|minutes|seconds"
)
METER = re.compile(r"^meter( (id|number|no|serial.*))?$|mpan|mprn|\bean\b|\bnmi\b|contador|^channel")
OBIS = re.compile(r"\b[1-8]\.(8|29)\.\d\b")
FROM_GRID = re.compile(r"import|grid|netz|bezug|offtake|afname|prelev|soutir")
QUANTITY = re.compile(r"\d ?[km]? ?w")
STATUS = re.compile(r"status|quality|qualit|estado|\betat|stato|flag|valid|estimat|note|comment|descr|metodo|method")
START = re.compile(r"start|begin|from|\bvon\b|\bvan\b|debut|inici|inizio|\bdesde|\bab\b|arriv|connect|plug")
END = re.compile(r"\bend|until|\bto\b|\bbis\b|\btot\b|\bfin\b|\bfine\b|\bfim\b|hasta|\beind|\bhe\b|depart|disconn|stop")
REVISED = re.compile(r"revis|updat|creat|modif|download|extract")
TIME_OF_DAY = re.compile(r"\bhour|\bhora|heure|stunde|\bora\b|\buur|\bhe\b|period|\binterval\b|\bslot")
TIMESTAMP = re.compile(r"time|date|epoch|zeit|datum|fecha|\bdata\b|stamp")
DURATION = re.compile(r"durat|\bstay|length|dauer|duree")
CUMULATIVE = re.compile(r"cumul|kumul|\bindex|stand\b|counter|odometer")


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Lower case without accents, with words apart: `ActivePower_kWh` gives `active power kwh`."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z]{3})(?=k[WV])", " ", text[:200].replace("kW", " kW"))
    text = unicodedata.normalize("NFKD", text).lower()
    return " ".join(re.sub(r"[^a-z0-9$\u20ac\u00a3%]", " ", re.sub(r"[\u0300-\u036f]", "", text)).split())


def unit_in(text: str) -> Unit | None:
    """None also if it names two."""
    found = {
        f"{short or {'kilo': 'k', 'mega': 'm'}.get(long, '')}w{hours or long_hours}"
        for short, hours, long, long_hours in _UNIT.findall(plain(text))
    }
    return UNITS[found.pop()] if len(found) == 1 else None


def is_unit(text: str) -> bool:
    """Whether that is all that it says."""
    return re.fullmatch(r"[km]? ?(wh?|vah?|varh?)", plain(text)) is not None


def flow_in(text: str) -> Flow | None:
    words = plain(text)
    if _OTHER.search(words):
        return "other"
    if re.search(r"\bnett?o?\b", words):
        return "net"
    if _EXPORT.search(words):
        return "export"
    if _IMPORT.search(words):
        return "import"
    return "generation" if _GENERATION.search(words) else None
