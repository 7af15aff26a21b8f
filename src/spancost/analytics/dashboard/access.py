"""Where the dashboard listens, and whom it answers."""

import base64
import binascii
import hmac
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from spancost.support.errors import ConfigError
from spancost.support.listening import Address, tls_of

TOKEN_VARIABLE = "SPANCOST_DASHBOARD_TOKEN"
HEADERS = {
    # Plotly sets styles on its elements.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:;"
    " connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+?)\.?)(?::\d{1,5})?")


@dataclass(frozen=True)
class Access:
    address: Address
    token: str | None = field(default=None, repr=False)
    certificate: str | None = None
    key: str | None = None
    hosts: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not (self.token or self.address.is_loopback):
            raise ConfigError(f"beyond loopback, the dashboard needs a token: set {TOKEN_VARIABLE}")
        for host in self.hosts:
            if _name_in(host) is None:
                raise ConfigError(f"--allow-host: {host!r} is not a name such as costs.example.com")
        tls_of(self.certificate, self.key)

    def knows(self, host_header: str) -> bool:
        """Another site can point its own name at this address, and would then be allowed to read the answers."""
        if (name := _name_in(host_header)) is None:
            return False
        asked = Address(name, 0)
        is_named = name in (self.address.host.lower(), *map(_name_in, self.hosts))
        return is_named or asked.is_loopback or (asked.number is not None and not self.address.is_loopback)

    def admits(self, authorization: str) -> bool:
        """A browser asks for the token as a password, with any user name."""
        if not self.token:
            return True
        scheme, _, text = authorization.partition(" ")
        given = text.strip().encode("utf-8", "replace")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given).partition(b":")[2]
            except binascii.Error:
                return False
        return scheme.lower() in ("basic", "bearer") and hmac.compare_digest(given, self.token.encode())


def _name_in(host: str) -> str | None:
    return (found[1] or found[2]) if (found := _HOST.fullmatch(host.strip().lower())) else None
