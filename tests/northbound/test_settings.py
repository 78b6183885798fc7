"""Mistakes in [http], [scada] and [mqtt] stop the agent before it commands anything, and give no secret away."""

import socket
import subprocess

import pytest

from tests.northbound.room import HTTP, TOKEN, certificate, with_tables
from tests.rig import site_file

MQTT = '[mqtt]\nsite = "a"\nbroker = "mqtt://127.0.0.1"\n'


@pytest.mark.parametrize(
    ("tables", "fix"),
    [
        ('[http]\nlisten = "0.0.0.0:8080"', "needs a token"),
        ('[http]\nlisten = "8080"', "like 127.0.0.1:8080"),
        ('[scada]\nlisten = "127.0.0.1:70000"', "not an IP address and a port"),
        ('[scada]\nwrite_from = ["0.0.0.0"]', "list each client"),
        (HTTP + 'token = "hunter2"', "did you mean 'token_file'"),
        (HTTP + 'token_file = "hunter2"', "cannot read the file that it names"),
        (HTTP + 'token_file = ["hunter2"]', "does not name a file"),
        (HTTP + 'token_file = "short"', "at least 16"),
        (HTTP + 'token_file = "site.toml"', "on one line"),
        (HTTP + 'cert_file = "short"', "in PEM form"),
        (HTTP + 'cert_file = "nowhere"', "check both paths"),
        (MQTT + 'password = "hunter2"', "did you mean 'password_file'"),
        (MQTT + 'password_file = "short"', "needs a username"),
        (MQTT + 'ca_file = "short"', "mqtts://"),
        (MQTT.replace("mqtt:", "mqtts:") + 'ca_file = "short"', "holds no certificate"),
        (MQTT.replace("//", "//me:hunter2@"), "holds a login"),
        (MQTT.replace("0.1", "0.1?password=hunter2"), "not a broker's address"),
        (MQTT.replace('"a"', '"a/#"'), "part of a topic"),
    ],
)
def test_check_names_the_fix(tmp_path, cli, tables, fix):
    (tmp_path / "short").write_text("hunter2")
    code, out, error = cli("check", "--offline", "--config", site_file(tmp_path, with_tables(tables)))
    said = " ".join((out + error).split())
    assert (code, fix in said, "hunter2" in said) == (1, True, False)


def test_check_warns_of_a_token_in_the_clear(tmp_path, cli):
    (tmp_path / "token").write_text(TOKEN)
    tables = '[http]\nlisten = "0.0.0.0:8080"\ntoken_file = "token"\n[scada]\n' + MQTT
    code, out, _ = cli("check", "--offline", "--config", site_file(tmp_path, with_tables(tables)))
    assert (code, "unencrypted" in out, "127.0.0.1:1502 is read-only" in out) == (0, True, True)


@pytest.mark.parametrize("name", ["http", "scada"])
def test_run_says_that_a_port_is_in_use(tmp_path, cli, name):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        tables = f'[{name}]\nlisten = "127.0.0.1:{taken.getsockname()[1]}"'
        code, _, error = cli("run", "--config", site_file(tmp_path, with_tables(tables)))
    assert (code, error.startswith(f"error: [{name}] listen"), "choose another" in error) == (1, True, True)


@pytest.mark.parametrize(("key", "fix"), [("other.key", "not a pair"), ("locked.key", "has a passphrase")])
def test_run_says_what_is_wrong_with_a_key(tmp_path, cli, tool, key, fix):
    for name in ("server", "other"):
        certificate(tool("openssl"), tmp_path, name)
    lock = "pkey -in server.key -out locked.key -aes128 -passout pass:hunter2"
    subprocess.run([tool("openssl"), *lock.split()], cwd=tmp_path, check=True)
    tables = HTTP + f'cert_file = "server.pem"\nkey_file = "{key}"'
    code, _, error = cli("run", "--config", site_file(tmp_path, with_tables(tables)))
    assert (code, fix in error) == (1, True)
