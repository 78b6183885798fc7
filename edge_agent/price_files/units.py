"""The units of prices, and the rough size of each currency."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

TYPICAL_EUR_PER_KWH = 0.1

# How many of each make a euro. Only the order of magnitude is used, to tell a price from a mistake of scale.
_PER_EURO = {
    **dict.fromkeys(("EUR", "USD", "GBP", "CHF"), 1.0),
    **dict.fromkeys(("AUD", "CAD", "NZD", "SGD", "BGN"), 1.6),
    **dict.fromkeys(("PLN", "RON", "BRL", "ILS", "MYR", "AED", "SAR"), 5.0),
    **dict.fromkeys(("DKK", "NOK", "SEK", "CNY", "HKD"), 10.0),
    **dict.fromkeys(("CZK", "MXN", "ZAR", "THB", "TWD", "TRY", "UAH", "PHP"), 30.0),
    **dict.fromkeys(("INR", "JPY", "ISK", "RSD", "RUB"), 130.0),
    **{"HUF": 400.0, "CLP": 1000.0, "KRW": 1500.0, "ARS": 1500.0, "COP": 4500.0, "IDR": 18_000.0, "VND": 28_000.0},
}
_SIGNS = {
    **{"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zl": "PLN", "kc": "CZK", "ft": "HUF", "lei": "RON"},
    **{"¥": "JPY CNY", "円": "JPY", "₹": "INR", "₩": "KRW", "kr": "DKK NOK SEK ISK"},
    "$": "USD AUD CAD NZD SGD HKD TWD BRL MXN CLP ARS COP",
}
# A hundredth of a currency, with the currency if the word tells it.
_HUNDREDTHS = {
    **dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "centimes", "centimos"), ""),
    **dict.fromkeys(("eurocent", "eurocents", "eurct", "snt"), "EUR"),
    **{"p": "GBP", "pence": "GBP", "ore": "kr", "oere": "kr", "rp": "CHF", "rappen": "CHF", "gr": "PLN"},
}
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l"})


class PriceUnit(NamedTuple):
    """As much of a unit as some text gives."""

    energy: str = ""
    """It is "kWh", "MWh" or empty."""
    currency: str = ""
    hundredth: str = ""
    """The word, such as "ct", if prices are in hundredths of the currency."""

    @property
    def divisor(self) -> int:
        """A price divided by this is in whole units of the currency for a kWh."""
        return (1000 if self.energy == "MWh" else 1) * (100 if self.hundredth else 1)

    @property
    def has_money(self) -> bool:
        return bool(self.currency or self.hundredth)

    def over(self, weaker: PriceUnit) -> PriceUnit:
        """Fill in what is not said here. Text that names both money and energy has settled the hundredths."""
        hundredth = self.hundredth or ("" if self.has_money and self.energy else weaker.hundredth)
        return PriceUnit(self.energy or weaker.energy, self.currency or weaker.currency, hundredth)

    def __str__(self) -> str:
        return f"{self.hundredth or self.currency} per {self.energy}".strip()


def folded(text: str) -> str:
    """In lower case, without accents, and with single spaces."""
    apart = unicodedata.normalize("NFKD", text[:300].casefold()).translate(_PLAIN_LETTERS)
    return " ".join(unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", apart)).split())


def words_in(text: str) -> list[str]:
    """`SpotPriceEUR/MWh` gives spot, price, eur and mwh."""
    text = re.sub(r"([km])wh", lambda match: f" {match[0].lower()} ", text[:300], flags=re.I)
    return re.findall(r"[$€£¥¢₹₩円]|[^\W\d_円]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)))


def unit_in(text: str) -> PriceUnit:
    words = [word for word in words_in(text) if word not in ("per", "pro", "par", "por")]
    energies = [word for word in words if word in ("kwh", "mwh")]
    codes = [word.upper() for word in words if word.upper() in _PER_EURO]
    signs = [word if " " in _SIGNS[word] else _SIGNS[word] for word in words if word in _SIGNS]
    # One or two letters mean a hundredth only as in "p/kWh" or "c€/kWh", since they also name regions.
    bare = [word for word in words if word not in _SIGNS and word.upper() not in _PER_EURO]
    hundredths = [
        word
        for word, following in zip(bare, [*bare[1:], ""], strict=False)
        if word in _HUNDREDTHS and (len(word) > 2 or word in ("ct", "¢") or following == "kwh")
    ]
    return PriceUnit(
        {"kwh": "kWh", "mwh": "MWh"}[energies[0]] if len(set(energies)) == 1 else "",
        next(iter([*codes, *signs, *(_HUNDREDTHS[word] for word in hundredths)]), ""),
        next(iter(hundredths), ""),
    )


def stated_unit(text: str) -> str:
    """Check a unit that a user gives."""
    known = {"kwh", "mwh", "per", *_SIGNS, *_HUNDREDTHS, *map(str.lower, _PER_EURO)}
    if not unit_in(text).energy or not known.issuperset(words_in(text)):
        raise ValueError(f"{text[:40]!r} is not the unit of a price: write it like EUR/MWh, ct/kWh or per kWh")
    return text


def codes_of(currency: str) -> list[str]:
    """The currencies that a sign or a code may stand for. There are none if it is not known."""
    found = unit_in(currency).currency
    return _SIGNS.get(found, found).split()


def units_per_euro(currency: str, tariff_per_kwh: float) -> tuple[float, float]:
    """The least and the most. Where the sign leaves that open, the tariff's other prices settle it."""
    sizes = [_PER_EURO[code] for code in codes_of(currency)]
    least, most = (min(sizes), max(sizes)) if sizes else (1.0, max(_PER_EURO.values()))
    if tariff_per_kwh or currency in ("", "$"):
        most = min(max(tariff_per_kwh / TYPICAL_EUR_PER_KWH, least), most)
    return least, most
