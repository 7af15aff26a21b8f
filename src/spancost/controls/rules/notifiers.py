"""Our own actions that tell people. Each is an `Action`, as a plug-in's is. Their errors show no secret."""

import smtplib
import socket
import ssl
from dataclasses import asdict
from datetime import UTC, datetime
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from hashlib import sha256
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spancost.controls.budgets.settings import Url
from spancost.controls.rules.schema import LISTED
from spancost.core.catalog.schema import Strict, Text
from spancost.plugins import Event
from spancost.support import posting, typed_values
from spancost.support.display import visible
from spancost.support.listening import Address
from spancost.support.logs import logger
from spancost.support.outbox import Undelivered

_Mailbox = Annotated[Text, Field(pattern=r"^[^\r\n]+@[^\s@]+$")]


class Own(Strict):
    secrets: ClassVar[tuple[str, ...]] = ()  # settings that must come from variables


class Log(Own):
    def run(self, event: Event) -> None:
        logger.warning("%s", visible(_text(event)))


class Slack(Own):
    """An incoming webhook: https://docs.slack.dev/messaging/sending-messages-using-incoming-webhooks"""

    secrets = ("url",)
    url: Url = Field(repr=False)

    def run(self, event: Event) -> None:
        posting.post(self.url, posting.slack_message(_text(event)))


class Webhook(Own):
    secrets = ("token",)
    url: Url = Field(repr=False)
    token: str | None = Field(None, repr=False)

    def run(self, event: Event) -> None:
        posting.post(self.url, _details(event), {"Authorization": f"Bearer {self.token}"} if self.token else {})


class PagerDuty(Own):
    """The Events API v2: https://developer.pagerduty.com/docs/send-alert-event"""

    secrets = ("routing_key",)
    routing_key: str = Field(repr=False)
    severity: Annotated[Literal["critical", "error", "warning", "info"], BeforeValidator(typed_values.word)] = "error"
    url: Url = "https://events.pagerduty.com/v2/enqueue"

    def run(self, event: Event) -> None:
        about = (event.rule, event.budget, event.project, event.agent, event.user, *_attributes_of(event))
        payload = {"summary": _text(event)[:1024], "source": "spancost", "severity": self.severity, "class": event.kind}
        payload |= {"timestamp": (details := _details(event))["time"]}
        document = {"routing_key": self.routing_key, "event_action": "trigger"}
        document |= {"dedup_key": sha256(ascii(about).encode()).hexdigest()}
        posting.post(self.url, {**document, "payload": {**payload, "custom_details": details}})


class Email(Own):
    secrets = ("password",)
    host: Text
    port: int = Field(587, ge=1, le=65535)
    sender: _Mailbox = Field(alias="from")
    to: Annotated[list[_Mailbox], LISTED] = Field(min_length=1)
    user: Text | None = None
    password: str | None = Field(None, repr=False)

    @model_validator(mode="after")
    def _has_both(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("user and password go together")
        return self

    def run(self, event: Event) -> None:
        message = EmailMessage()
        message["From"], message["To"], message["Date"] = self.sender, ", ".join(self.to), formatdate(usegmt=True)
        message["Subject"], message["Message-ID"] = visible(f"spancost: {event.rule}"), make_msgid(domain="spancost")
        facts = "".join(f"\n{name}: {visible(str(value))}" for name, value in _details(event).items() if value)
        message.set_content(f"{visible(_text(event))}\n{facts}\n", cte="quoted-printable")
        try:
            self._send(message)
        except (OSError, smtplib.SMTPException) as error:
            raise Undelivered(f"{self.host} did not take it ({type(error).__name__})") from None

    def _send(self, message: EmailMessage) -> None:
        """A password travels only under TLS, or on this machine."""
        tls, place = ssl.create_default_context(), (self.host, self.port, _machine_name())
        is_wrapped, is_here = self.port == 465, Address(self.host, self.port).is_loopback
        timeout = posting.TIMEOUT
        with (
            smtplib.SMTP_SSL(*place, timeout=timeout, context=tls)
            if is_wrapped
            else smtplib.SMTP(*place, timeout) as server
        ):
            server.ehlo()
            if not (is_wrapped or is_here) and (self.password or server.has_extn("starttls")):
                server.starttls(context=tls)
            if self.user and self.password:
                server.login(self.user, self.password)
            server.send_message(message)


NOTIFIERS: dict[str, type[Own]] = {
    "log": Log,
    "slack": Slack,
    "webhook": Webhook,
    "pagerduty": PagerDuty,
    "email": Email,
}


def _machine_name() -> str:
    """Strict servers refuse `localhost`, which is what a reverse look-up often gives."""
    name = socket.getfqdn()
    return socket.gethostname() if name.startswith("localhost") else name


def _attributes_of(event: Event) -> list[tuple[str, str]]:
    """A call can carry one of its own, such as a request's id, which must not make each event a new incident."""
    return sorted(event.attributes.items()) if event.kind in ("threshold", "spike") else []


def _text(event: Event) -> str:
    return f"{event.rule}: {event.message}"


def _details(event: Event) -> dict[str, Any]:
    return asdict(event) | {"time": datetime.fromtimestamp(event.time, UTC).isoformat(timespec="seconds")}
