"""The child process that speaks to one server: a job as JSON on standard input, and its outcome on standard output.

What a library or a server says of a failure may quote the URL, so none of it leaves here: only words of our own do.
"""

from __future__ import annotations

import json
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

READ_TIMEOUT_S = 20.0
"""Apprise waits 4 s, after which a slow server would get the message, and then get it again."""
WORD_JOINER = "\u2060"

_CAUSES = {
    r"CERTIFICATE_VERIFY_FAILED": "its certificate is not trusted: check the host's name, and the gateway's clock",
    r"\[SSL|STARTTLS": "it does not speak TLS on that port: check the URL's scheme and port",
    r"Errno -\d|NameResolution": "its name was not found: check the URL's host, and the gateway's DNS",
    r"Errno 111": "it refused the connection: check the URL's host and port",
    r"Errno 1(01|13)": "there is no route to it: check the gateway's network",
    r"timed out": "it did not answer in time: check the URL's host and port, and any firewall",
    r"\(53[045],|(error=|status )40[13]\b|AUTH extension": "it refused the login: check the URL's user and secret",
    r"\(55\d,|was refused": "it refused the sender, a recipient or the message: check from= and to= in the URL",
}
_NOT_A_URL = "the file holds no URL that Apprise can use: write one like mailtos://USER:PASSWORD@HOST?to=ADDRESS"
_NOT_INCLUDED = (
    "that service needs a library or a desktop that edge-agent does not include: use email, a webhook or another chat"
)
_UNESCAPED = "the URL's password has a character that would cut it short: write : # ? @ as %3A %23 %3F %40"
_IMPLICIT_TLS_PORT = 465


class _Transcript(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.text = ""

    def emit(self, record: logging.LogRecord) -> None:
        # Of the debugging lines, the others repeat the message, which may itself speak of a timeout.
        if record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:40]:
            self.text += record.getMessage() + "\n"


@contextmanager
def _transcribed() -> Iterator[_Transcript]:
    logger, transcript = logging.getLogger("apprise"), _Transcript()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(transcript)
    try:
        yield transcript
    finally:
        logger.removeHandler(transcript)


def carry_out(job: dict[str, Any]) -> dict[str, Any]:
    try:
        return _call(job["url"]) if job.get("heartbeat") else _notify(job["url"], job.get("message"))
    except Exception as error:
        return {"problem": _cause(f"{error} {error.__cause__}")}


def _notify(url: str, message: dict[str, Any] | None) -> dict[str, Any]:
    """Without a message, it only reads the URL."""
    from apprise import Apprise, AppriseAsset, OverflowMode

    if re.search(r"[\s,;]\w+://", url):  # The second would pass for the end of the first.
        return {"problem": "the file holds several URLs: give each its own file and [[notify.to]] table"}
    if _has_unescaped_password(url):
        return {"problem": _UNESCAPED}
    asset = AppriseAsset(app_id="edge-agent", app_desc="edge-agent", app_url="", image_url_mask="", image_url_logo="")
    with _transcribed() as transcript:
        service: Any = Apprise.instantiate(url, asset)
    if service is None:
        return {"problem": _why_unusable(url, transcript.text)}
    if not _sets(url, "overflow"):  # A chat refuses a long message whole, so a long backlog would never arrive.
        service.overflow_mode = OverflowMode.SPLIT
    is_mail = service.service_name == "E-Mail"
    if is_mail and service.secure and service.port == _IMPLICIT_TLS_PORT and not _sets(url, "mode"):
        service.secure_mode = "ssl"  # Apprise would wait there for a greeting in plain text.
    is_plain = service.protocol and service.secure_protocol and not service.secure
    is_plain = service.secure_mode == "insecure" if is_mail else is_plain
    is_local = getattr(service, "smtp_host", service.host) in ("localhost", "127.0.0.1", "[::1]")
    about = {"service": str(service.service_name), "is_exposed": bool(is_plain and not is_local)}
    return about | (_deliver(service, message) if message else {})


def _sets(url: str, key: str) -> bool:
    return re.search(rf"[?&]{key}=", url, re.IGNORECASE) is not None


def _has_unescaped_password(url: str) -> bool:
    """Only mail and webhooks are judged, since other services put several fields before the @."""
    scheme, _, rest = url.partition("://")
    authority = re.split(r"/|\?[^@]*=", rest)[0]  # The query may hold an address, with its own @.
    password = authority.rpartition("@")[0].partition(":")[2]
    return scheme.lower().removesuffix("s") in ("mailto", "json", "xml", "form") and bool(set(password) & set(":#?@"))


def _why_unusable(url: str, said: str) -> str:
    if url.lower().startswith(("http://", "https://")):
        return "for a webhook, write jsons:// for https://, or json:// for http://"
    return _NOT_INCLUDED if "disabled on this system" in said else _NOT_A_URL


def _deliver(service: Any, message: dict[str, Any]) -> dict[str, Any]:
    from apprise import Apprise, NotifyFormat
    from apprise.attachment.memory import AttachMemory

    title, body, page = re.sub(r"=(?=\?)", "=" + WORD_JOINER, message["title"]), message["body"], None
    if service.service_name not in ("E-Mail", "JSON", "XML", "Form"):  # A chat would obey @everyone and <!channel>.
        title, body = (re.sub(r"[@<]", rf"\g<0>{WORD_JOINER}", text) for text in (title, body))
    if message["page"] and service.attachment_support:
        page = AttachMemory(message["page"], message["page_name"], "text/html")  # type: ignore[no-untyped-call]
    parts: list[set[object]] = []  # For each part of the message, the recipients that took it.
    send = service.send

    def send_part(**part: Any) -> Any:
        parts.append(set())
        return send(**part)

    service.send = send_part
    service.mark_delivered = lambda target, per_message=False: None if per_message else parts[-1].add(target)
    service.socket_read_timeout = max(service.socket_read_timeout, READ_TIMEOUT_S)
    with _transcribed() as transcript:
        if Apprise(service).notify(body, title, message["kind"], NotifyFormat.TEXT, attach=page):
            return {"delivered": True}
    # To try again for one wrong address would repeat the message to all the others, for ever.
    some_got_all = bool(parts and set.intersection(*parts))
    return {"delivered": some_got_all, "problem": "only some got it, as " * some_got_all + _cause(transcript.text)}


def _call(url: str) -> dict[str, Any]:
    import asyncio

    import aiohttp

    async def status() -> int:
        async with aiohttp.ClientSession(trust_env=True) as client, client.get(url, allow_redirects=False) as reply:
            return reply.status

    code = asyncio.run(status())
    return {"delivered": True} if code < 300 else {"problem": _cause(f"status {code}")}


def _cause(said: str) -> str:
    for pattern, cause in _CAUSES.items():
        if re.search(pattern, said):
            return cause
    if status := re.search(r"(?:error=|status )([3-5]\d\d)\b", said):
        return f"it answered with HTTP status {status[1]}: check the URL, and that server's log"
    return "it did not take the message: check the URL, and that server's log"


if __name__ == "__main__":
    print(json.dumps(carry_out(json.load(sys.stdin))))
