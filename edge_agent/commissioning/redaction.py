"""Takes secrets and addresses out of what a site hands to someone else."""

from __future__ import annotations

import re
from typing import Any

REMOVED = "(removed)"

_PLAIN_TABLES = ("site", "meter", "storage", "tariff", "charge", "energy", "policy")
"""Text in any other table is removed, so that a table which comes later is safe by default."""
_PRIVATE_KEY = re.compile("pass|secret|token|key|user|_dir$|_file$", re.IGNORECASE)
_URL = re.compile(
    r"(?P<scheme>\b[a-z][a-z0-9+]*)://(?P<place>[^\s\"'?]*[^\s\"'?:,;.)])(?P<query>\?[^\s\"']*[^\s\"':,;.)])?",
    re.IGNORECASE,
)
_IP_ADDRESS = re.compile(
    r"\b\d{1,3}(\.\d{1,3}){3}\b|(?<![\w:])(?=[\da-f:]*::|([\da-f]{1,4}:){7})[\da-f:]{3,}", re.IGNORECASE
)
_SHORTEST_SECRET = 4


class Redactor:
    """Each place gets one stand-in, so that it still shows which devices share a link."""

    def __init__(self) -> None:
        self._places: dict[str, int] = {}
        self._secrets: set[str] = set()

    def hide(self, secret: str) -> None:
        """Wherever it turns up later."""
        if len(secret) >= _SHORTEST_SECRET:
            self._secrets.add(secret)

    def site(self, tables: dict[str, Any]) -> dict[str, Any]:
        return {name: self._setting(name, value, name in _PLAIN_TABLES) for name, value in tables.items()}

    def data(self, value: Any) -> Any:
        """Of records, which lose the names of those who gave commands."""
        if isinstance(value, dict):
            for who in filter(None, [value.get("who")]):
                self.hide(str(who))
            return {
                self.text(key): REMOVED if key == "who" and each else self.data(each) for key, each in value.items()
            }
        if isinstance(value, list):
            return [self.data(each) for each in value]
        return self.text(value) if isinstance(value, str) else value

    def text(self, text: str) -> str:
        text = _IP_ADDRESS.sub(REMOVED, _URL.sub(self._stand_in, text))
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", REMOVED, text)
        return text

    def _setting(self, key: str, value: Any, is_plain: bool) -> Any:
        is_private = bool(_PRIVATE_KEY.search(key))
        if isinstance(value, dict):
            return {name: self._setting(name, each, is_plain and not is_private) for name, each in value.items()}
        if isinstance(value, list):
            return [self._setting(key, each, is_plain) for each in value]
        if not isinstance(value, str):
            return REMOVED if is_private else value
        if is_plain and not is_private:
            return self.text(value) if key != "link" or _URL.match(value) else REMOVED
        if is_private and not key.endswith(("_dir", "_file")):  # A file's name is often an everyday word.
            self.hide(value)
        return REMOVED

    def _stand_in(self, url: re.Match[str]) -> str:
        place = url["place"] if re.search(r":\d+$|/", url["place"]) or url["scheme"] == "rtu" else f"{url['place']}:502"
        number = self._places.setdefault(place.lower(), len(self._places) + 1)
        return (
            f"rtu:///port-{number}{url['query'] or ''}"
            if url["scheme"] == "rtu"
            else f"{url['scheme']}://host-{number}"
        )
