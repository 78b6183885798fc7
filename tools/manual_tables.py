"""Writes the manual's tables of keys, flags, alarms and devices from the code. `make docs` runs it.

A table stands between `<!-- generated:NAME -->` and `<!-- end -->`. With --check, stale pages are only named.
"""

import ast
import inspect
import json
import re
import subprocess
import sys
from collections import defaultdict
from functools import partial
from itertools import pairwise
from pathlib import Path

import typer

from edge_agent.cli.main import app
from edge_agent.config import devices, northbound, notify, schema
from edge_agent.status.alarm_kinds import KINDS

DOCS = Path(__file__).parents[1] / "docs"
MARKED = re.compile(r"(<!-- generated:(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
KEY_TABLES = {
    "site": (schema.SiteTable,),
    "device": (devices.DeviceTable,),
    "meter": (devices.MeterTable,),
    "storage": (devices.StorageTable,),
    "policy": (schema.PolicyTable,),
    "http": (northbound.HttpTable,),
    "scada": (northbound.ScadaTable,),
    "mqtt": (northbound.BrokerTable, northbound.MqttTable),
    "notify": (notify.NotifyTable,),
    "destination": (notify.DestinationTable,),
}


def table(headings, rows):
    lines = [f"| {' | '.join(cell.replace('|', ' or ') for cell in row)} |" for row in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def keys(models):
    """A key's meaning is the string under its field. One that only narrows an inherited key is listed with that."""
    rows = []
    for model in models:
        body = ast.parse(inspect.getsource(model)).body[0].body
        for field, after in pairwise([*body, None]):
            name = field.target.id if isinstance(field, ast.AnnAssign) else None
            if name not in model.model_fields or name in model.__base__.model_fields:
                continue
            if not isinstance(after, ast.Expr):
                sys.exit(f"{model.__name__}.{name} has no meaning: write one in a string on the line under it")
            rows.append((key_with_default(name, model.model_fields[name]), after.value.value.removesuffix(".")))
    return table(("Key and default", "Meaning"), rows)


def key_with_default(name, field):
    if field.is_required():
        return f"**`{name}`**"
    default = field.get_default(call_default_factory=True)
    if default in (None, "", []):
        return f"`{name}`"
    if isinstance(default, float):
        return f"`{name}={default:g}`"
    return f"`{name}={json.dumps(default if isinstance(default, bool | int | list) else str(default))}`"


def alarms():
    rows = [
        (f"**`{name}`**" if kind.severity == "critical" else f"`{name}`", kind.cause, kind.action)
        for name, kind in KINDS.items()
    ]
    return table(("Alarm", "What happened", "What to do"), rows)


def commands(group=None, words=()):
    """Each command's name, with the command."""
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if getattr(command, "commands", None):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def flags_of(command):
    return [param.opts[0] for param in command.params if param.param_type_name == "option" and not param.hidden]


INSPECTS_OWN = ("--json", "--prices", "--prices-unit", "--prices-timezone", "--currency")


def flags():
    """Whatever reads a load file takes the flags of `inspect`, so those are listed once."""
    found = dict(commands())
    reading = [flag for flag in flags_of(found["inspect"]) if flag not in INSPECTS_OWN]
    rows = []
    for name, command in found.items():
        own = flags_of(command)
        reads_load = set(reading) <= set(own)
        listed = [f"`{flag}`" for flag in own if not (reads_load and flag in reading)]
        arguments = [
            param.metavar or param.name.upper() for param in command.params if param.param_type_name == "argument"
        ]
        usage = " ".join([name, *arguments])
        rows.append((f"`{usage}`{'†' * reads_load}", command.help.split(". ")[0].removesuffix("."), " ".join(listed)))
    return table(("Command", "Does", "Flags"), rows)


def reading_flags():
    named = defaultdict(list)
    for param in dict(commands())["inspect"].params:
        if param.param_type_name == "option" and param.opts[0] not in INSPECTS_OWN:
            named[param.help.removesuffix(".")].append(f"`{param.opts[0]}`")
    return table(("Flag", "Meaning"), [(", ".join(names), meaning) for meaning, names in named.items()])


TABLES = {"alarms": alarms, "flags": flags, "reading": reading_flags}
TABLES |= {name: partial(keys, models) for name, models in KEY_TABLES.items()}


def current_text(page):
    if page.name == "devices.md":
        return subprocess.check_output([sys.executable, "-m", "edge_agent", "profiles", "--markdown"], text=True)
    return MARKED.sub(lambda match: f"{match[1]}{TABLES[match[2]]()}\n{match[3]}", page.read_text())


def main():
    stale = {page: text for page in sorted(DOCS.glob("*.md")) if (text := current_text(page)) != page.read_text()}
    if stale and "--check" in sys.argv:
        sys.exit(f"{', '.join(page.name for page in stale)}: behind the code; run make docs")
    for page, text in stale.items():
        page.write_text(text)


if __name__ == "__main__":
    main()
