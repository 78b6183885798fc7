"""Reads tokens, passwords and certificates from their files. `key` is where the user named the file."""

from __future__ import annotations

import re
import ssl
from pathlib import Path
from urllib.parse import urlsplit

from edge_agent.errors import UserError
from edge_agent.text_file import decode_text

MAX_SECRET_BYTES = 4096
MIN_TOKEN_LENGTH = 16


def read_secret(key: str, path: Path) -> str:
    # The path is not shown, since it may be the secret itself, written where its file's name belongs.
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise UserError(
            f"{key}: cannot read the file that it names ({error.strerror}): "
            "give the path of a file that holds the secret, and that this account may read"
        ) from None
    secret = decode_text(data, key).strip()
    if not secret or len(data) > MAX_SECRET_BYTES or not secret.isprintable():
        raise UserError(f"{key}: the file must hold the secret alone, on one line of at most {MAX_SECRET_BYTES} bytes")
    return secret


def read_token(key: str, path: Path | None) -> str | None:
    token = read_secret(key, path) if path else None
    if token and not re.fullmatch(f"[!-~]{{{MIN_TOKEN_LENGTH},}}", token):
        raise UserError(
            f"{key}: a token is at least {MIN_TOKEN_LENGTH} ASCII characters, without spaces: "
            "make one with `openssl rand -hex 32`"
        )
    return token


def read_web_url(key: str, path: Path) -> str:
    url = read_secret(key, path)
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and " " not in url
    except ValueError:
        is_valid = False
    if not is_valid:
        raise UserError(f"{key}: the file holds no web address: write one like https://HOST/PATH")
    return url


def server_tls(key: str, cert_file: Path, key_file: Path | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    load_certificate(key, context, cert_file, key_file)
    return context


def client_tls(key: str, ca_file: Path | None) -> ssl.SSLContext:
    """It trusts `ca_file`, or else the system's authorities."""
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError as error:
        raise UserError(f"{key}: {ca_file} holds no certificate: give the authority's, in PEM form") from error
    except OSError as error:
        raise UserError(f"{key}: cannot read {ca_file} ({error.strerror}): check the path and its owner") from error
    if ca_file:
        # From Python 3.13 the default refuses an authority with no key usage extension, as private ones often are.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


def load_certificate(key: str, context: ssl.SSLContext, cert_file: Path, key_file: Path | None) -> None:
    def refuse_to_prompt() -> str:
        raise UserError(f"{key}: its key has a passphrase: remove that with `openssl pkey`")

    files = f"{cert_file} and its key"
    try:
        context.load_cert_chain(cert_file, key_file, refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise UserError(f"{key}: {files} are not a pair: give the key that it was made with") from error
        raise UserError(f"{key}: cannot use {files}: give a certificate and its private key, in PEM form") from error
    except OSError as error:
        raise UserError(f"{key}: cannot read {files} ({error.strerror}): check both paths and their owner") from error
