"""Where and how the relay listens."""

import re
import ssl
from dataclasses import dataclass, field
from typing import NamedTuple

from spancost.support.errors import ConfigError

MAX_BODY = 64 << 20
RESERVED_HEADERS = ("content-type", "content-length", "content-encoding", "transfer-encoding", "host", "te")


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return self.host in ("localhost", "::1") or self.host.startswith("127.")


@dataclass(frozen=True)
class Listening:
    http: Address | None
    grpc: Address | None
    token: str | None = field(default=None, repr=False)
    certificate: str | None = None
    key: str | None = None
    passed_headers: tuple[str, ...] = ()
    max_body: int = MAX_BODY
    max_requests: int = 64
    cors_origins: tuple[str, ...] = ()
    reads_events: bool = True

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.key):
            raise ConfigError("--tls-cert and --tls-key go together")
        if self.token and "authorization" in self.passed_headers:
            raise ConfigError("--pass-header authorization would give the relay's own token to the backend")
        if reserved := set(self.passed_headers) & set(RESERVED_HEADERS):
            raise ConfigError(f"--pass-header: the relay sets {min(reserved)} itself")
        for origin in self.cors_origins:
            if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[^/\s]+", origin):
                raise ConfigError(f"--cors-origin: {origin!r} is not an origin such as https://app.example.com")
        self.tls()

    def tls(self) -> ssl.SSLContext | None:
        if not self.certificate:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            raise ConfigError(f"{self.certificate} and {self.key}: not a certificate and its key ({error})") from None
        return context


def address_of(text: str, flag: str) -> Address:
    """`HOST:PORT`, or a port alone for loopback."""
    host, _, port = text.strip().rpartition(":")
    if not port.isdecimal() or int(port) > 65535 or "/" in host:
        raise ConfigError(f"{flag}: {text!r} is not HOST:PORT")
    return Address(host.strip("[]") or "127.0.0.1", int(port))
