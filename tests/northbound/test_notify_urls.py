"""What Apprise makes of a URL, and of a message that is too long for its service."""

import pytest
from apprise.plugins.discord import NotifyDiscord

from edge_agent.northbound.notify import sender
from edge_agent.northbound.notify.send_process import Message
from tests.northbound.inboxes import WebInbox

DISCORD = f"discord://{'1' * 18}/{'t' * 64}"
BACKLOG = [f"alarm-{number} {'x' * 230}" for number in range(20)]


def send(url, lines):
    return sender.carry_out({"url": url, "message": Message("Plant 7", "\n".join(lines))._asdict()})


@pytest.fixture
def discord(monkeypatch):
    with WebInbox() as inbox:
        inbox.most_bytes = 2200  # Its 2,000 characters, and the JSON round them.
        monkeypatch.setattr(NotifyDiscord, "notify_url", f"http://{inbox.place}")
        yield inbox


def test_a_long_backlog_reaches_a_chat_in_parts(discord):
    assert send(DISCORD, BACKLOG)["delivered"]
    texts = [post["content"] for post in discord.posts]
    assert max(map(len, texts)) <= 2000
    assert [line for text in texts for line in text.splitlines() if line.startswith("alarm")] == BACKLOG


def test_a_message_is_not_delivered_until_every_part_is(discord):
    discord.most_bytes = 1500  # Only the last part is short enough.
    assert (send(DISCORD, BACKLOG)["delivered"], len(discord.posts)) == (False, 1)


def test_a_url_may_ask_for_another_way_with_long_messages(discord):
    assert (send(DISCORD + "?overflow=truncate", BACKLOG)["delivered"], len(discord.posts)) == (True, 1)


@pytest.mark.parametrize(
    ("url", "problem"),
    [
        *((f"mailtos://me:pa{mark}ss@example.com?to=a@example.com", "%3A") for mark in ":#?@"),
        ("json://me:pa@ss@localhost/hook", "%40"),
        ("mailtos://me:pass@example.com:587?&to=a@example.com", None),
        ("json://localhost:8080?verbose&who=a@b", None),
        ("jsons://me:pa#ss@example.com/hook", "%23"),
        ("mailtos://me:pa%3A%23%3Fss@example.com:587?to=a@example.com", None),
        ("mailtos://example.com:587?user=me@example.com&pass=a:b&to=a@example.com", None),
        ("json://[::1]:8080/hook?who=a@b", None),
        ("dbus://", "does not include"),
        ("dbuss://", "holds no URL"),
    ],
)
def test_a_url_that_cannot_work_is_refused_with_its_cause(url, problem):
    said = sender.carry_out({"url": url}).get("problem")
    assert problem in said if problem else said is None


@pytest.mark.parametrize(
    ("address", "mode", "is_exposed"),
    [
        ("mailtos://me:pass@example.com?", "starttls", False),
        ("mailtos://me:pass@example.com:465?", "ssl", False),
        ("mailtos://me:pass@example.com:465?mode=starttls&", "starttls", False),
        ("mailtos://me:pass@example.com?mode=insecure&", "insecure", True),
        ("mailto://me:pass@example.com?", "insecure", True),
    ],
)
def test_how_mail_is_encrypted(monkeypatch, address, mode, is_exposed):
    monkeypatch.setattr(sender, "_deliver", lambda service, _: {"mode": service.secure_mode})
    outcome = send(address + "to=a@example.com", ["text"])
    assert (outcome["mode"], outcome["is_exposed"]) == (mode, is_exposed)
