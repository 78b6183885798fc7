import shutil
import tomllib
from pathlib import Path

import pytest
from pydantic import BaseModel

from edge_agent.config.loading import load_site
from edge_agent.config.schema import SiteFile
from edge_agent.daemon.state_lock import sole_owner
from edge_agent.devices.catalog import SHIPPED
from edge_agent.errors import UserError
from edge_agent.installing import takeover
from edge_agent.installing.takeover import take_over
from edge_agent.toml_file import _model_in
from tests.live import SMALL, Live
from tests.rig import site_file


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old" / "state").mkdir(parents=True)
    return tmp_path / "old"


@pytest.fixture
def installed(tmp_path):
    for name in ("etc", "lib"):
        (tmp_path / name).mkdir()
    return tmp_path / "etc" / "site.toml", tmp_path / "lib"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_site_works_once_its_old_folders_are_gone(tmp_path, old, installed, monkeypatch):
    for folder in (old / "profiles", old / "keys", tmp_path / "a", tmp_path / "b"):
        folder.mkdir()
    shutil.copy(SHIPPED / "sunspec-meter.toml", old / "profiles" / "my-meter.toml")
    shutil.copy(SHIPPED / "sunspec-der.toml", tmp_path / "a" / "my-der.toml")
    for path in (old / "keys/token", tmp_path / "a/pem", tmp_path / "b/pem", tmp_path / "renewed"):
        path.write_text(path.parent.name)
    monkeypatch.setattr(takeover, "is_open_to_service", lambda path: path.name == "renewed")
    http = f"""[http]  # A remark.
        token_file = "keys/token"
        cert_file = "../a/pem"
        key_file = "{tmp_path}/b/pem"
        read_token_file = "{tmp_path}/renewed"
        [policy]"""
    changes = {"sunspec-meter": "my-meter", "sunspec-der": "../a/my-der.toml", "[policy]": http}
    (old / "state" / "commissioning.json").write_text("{}")
    take_over(site_file(old, changes), *installed)
    assert [path.name for path in old.glob("site*")] == ["site.toml.moved"]
    for folder in (old, tmp_path / "a", tmp_path / "b"):
        shutil.rmtree(folder)

    file, state_dir = load_site(installed[0])
    assert (file.meter.profile.name, file.storage[0].profile.name) == ("my-meter", "my-der")
    assert [path.read_text() for path in (file.http.token_file, file.http.cert_file, file.http.key_file)] == [
        "keys",
        "a",
        "b",
    ]
    assert (file.http.read_token_file, file.http.token_file.stat().st_mode & 0o007) == (tmp_path / "renewed", 0)
    assert (state_dir, [path.name for path in state_dir.iterdir()]) == (installed[1], ["commissioning.json"])
    assert "# A remark." in installed[0].read_text()


def test_every_key_that_names_a_file_is_one_that_is_taken_over():
    def path_keys(model: type[BaseModel]):
        for name, field in model.model_fields.items():
            if "Path" in str(field.annotation):
                yield name
            if inner := _model_in(field.annotation):
                yield from path_keys(inner)

    keys = set(path_keys(SiteFile))
    assert {"prices_file", "token_file"} <= keys
    assert {key for _, key in takeover._file_keys(dict.fromkeys(keys, "x"))} == keys


@pytest.mark.parametrize("shadow", [True, False])
async def test_the_service_goes_on_in_the_mode_that_last_ran(tmp_path, installed, shadow):
    live = Live(tmp_path, [400])
    await live.run(-30, 310, SMALL, shadow=shadow)
    take_over(tmp_path / "site.toml", *installed)
    assert load_site(installed[0]).file.site.shadow == shadow
    assert (installed[1] / "edge-agent.db").read_bytes() == (tmp_path / "state" / "edge-agent.db").read_bytes()


@pytest.mark.parametrize(("line", "shadow"), [("", True), ("shadow = false", False)])
def test_a_site_that_never_ran_starts_in_shadow_mode_unless_it_says_otherwise(installed, line, shadow):
    path, state_dir = installed
    take_over(site_file(path.parent, {'state_dir = "state"': line}), *installed)
    assert tomllib.loads(path.read_text())["site"] == {"timezone": "UTC", "state_dir": str(state_dir), "shadow": shadow}
    assert list(contents(path.parent)) == [path]


@pytest.mark.parametrize(
    ("in_the_way", "message"),
    [("etc/site.toml", "installed already"), ("lib/edge-agent.db", "hold records"), ("etc/token", "differs from")],
)
def test_nothing_is_overwritten(tmp_path, old, installed, in_the_way, message):
    source = site_file(old, {"[policy]": '[http]\ntoken_file = "token"\n[policy]'})
    for path in (old / "token", old / "state/edge-agent.db", tmp_path / in_the_way):
        path.write_text(str(path))
    before = contents(tmp_path)
    with pytest.raises(UserError, match=message):
        take_over(source, *installed)
    assert contents(tmp_path) == before


def test_a_running_agent_or_a_failed_write_changes_nothing(tmp_path, old, installed):
    source = site_file(old)
    (old / "state/edge-agent.db").write_text("records")
    before = contents(tmp_path)
    with sole_owner(old / "state"), pytest.raises(UserError, match="already running"):
        take_over(source, *installed)
    Path(f"{installed[0]}.new").mkdir()
    with pytest.raises(UserError, match="nothing was taken over"):
        take_over(source, *installed)
    assert contents(tmp_path) == before
