import ssl
import subprocess
from contextlib import suppress

import pytest

from edge_agent.northbound.credentials import client_tls, server_tls

NEW_KEY = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"


def shake_hands(client, server, host):
    to_client, to_server = ssl.MemoryBIO(), ssl.MemoryBIO()
    ends = client.wrap_bio(to_client, to_server, server_hostname=host), server.wrap_bio(to_server, to_client, True)
    for end in ends * 3:
        with suppress(ssl.SSLWantReadError):
            end.do_handshake()
    return ends[0].getpeercert()


def test_an_authority_without_key_usage_is_trusted_under_the_defaults_of_python_3_13(tool, tmp_path, monkeypatch):
    def strict(*arguments, usual=ssl.create_default_context, **named):
        context = usual(*arguments, **named)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    for command in (
        f"req -x509 {NEW_KEY} -subj /CN=authority -keyout ca.key -out ca.crt",
        f"req {NEW_KEY} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out broker.crt",
    ):
        subprocess.run([tool("openssl"), *command.split()], cwd=tmp_path, check=True, capture_output=True)
    monkeypatch.setattr(ssl, "create_default_context", strict)
    broker = server_tls("broker", tmp_path / "broker.crt", tmp_path / "broker.key")
    client = client_tls("ca_file", tmp_path / "ca.crt")
    assert shake_hands(client, broker, "localhost")["subject"] == ((("commonName", "localhost"),),)
    for refusing, host in (
        (strict(cafile=tmp_path / "ca.crt"), "localhost"),
        (client, "another"),
        (client_tls("ca_file", None), "localhost"),
    ):
        with pytest.raises(ssl.SSLCertVerificationError):
            shake_hands(refusing, broker, host)
