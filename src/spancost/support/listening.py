"""Where a server listens, and with which certificate."""

import ipaddress
import logging
import ssl
from typing import NamedTuple

from spancost.support.errors import ConfigError


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return self.host == "localhost" or bool((number := self.number) and number.is_loopback)

    @property
    def number(self) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
        try:
            return ipaddress.ip_address(self.host)
        except ValueError:
            return None


def address_of(text: str, flag: str) -> Address:
    """`HOST:PORT`, or a port alone for loopback."""
    host, _, port = text.strip().rpartition(":")
    if not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise ConfigError(f"{flag}: {text!r} is not HOST:PORT")
    return Address(host.strip("[]") or "127.0.0.1", int(port))


def tls_of(certificate: str | None, key: str | None) -> ssl.SSLContext | None:
    if bool(certificate) != bool(key):
        raise ConfigError("--tls-cert and --tls-key go together")
    if not certificate:
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        raise ConfigError(f"{certificate} and {key}: not a certificate and its key ({error})") from None
    return context


def silent_log() -> logging.Logger:
    """For aiohttp, whose own log would quote a malformed header."""
    log = logging.getLogger("spancost.http")
    log.disabled = True
    return log
