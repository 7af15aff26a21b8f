"""Whose spend a call is: its project, agent, session, user and prompt."""

from collections.abc import Iterable

from spancost.bounded import Memo
from spancost.counting.tree import Node
from spancost.spans import Attributes, Owner, as_text

# What each field is called on spans, after our own name for it. An earlier name wins.
_NAMES = {
    "project": ("openinference.project.name", "traceloop.association.properties.project"),
    "agent": ("gen_ai.agent.name", "agent.name", "agent_name", "ai.telemetry.functionId", "gen_ai.agent.id"),
    "session": (
        "session.id",
        "gen_ai.conversation.id",
        "langfuse.session.id",
        "gcp.vertex.agent.session_id",
        "traceloop.association.properties.session_id",
        "ai.telemetry.metadata.sessionId",
    ),
    "user": (
        "user.id",
        "enduser.id",
        "langfuse.user.id",
        "traceloop.association.properties.user_id",
        "ai.telemetry.metadata.userId",
        "gen_ai.request.user",
    ),
    "prompt": ("gen_ai.prompt.name", "langfuse.observation.prompt.name", "traceloop.prompt.key", "prompt.id"),
    "prompt_version": (
        "gen_ai.prompt.version",
        "llm.prompt_template.version",
        "langfuse.observation.prompt.version",
        "traceloop.prompt.version",
    ),
}
# An owner is keyed by the attribute that each field is written to.
FIELDS = {
    "project": "spancost.project",
    "agent": "spancost.agent",
    "session": "spancost.session",
    "user": "spancost.user",
    "prompt": "spancost.prompt.name",
    "prompt_version": "spancost.prompt.version",
}
_PROMPT, _VERSION = FIELDS["prompt"], FIELDS["prompt_version"]
_FRESH_LEVELS = 6  # nearer ancestors are read anew for each call, since they can gain attributes while open


class Owners:
    def __init__(self, carry: Iterable[str] = ()) -> None:
        rows = [(key, FIELDS[field]) for field, names in _NAMES.items() for key in (FIELDS[field], *names)]
        rows += [(key, key) for key in carry]
        self.keys = frozenset(key for key, _ in rows)
        self._rows: Memo[frozenset[str], list[tuple[str, str]]] = Memo(
            lambda present: [row for row in reversed(rows) if row[0] in present], 256
        )
        self._last_resource: tuple[Attributes | None, Owner] = (None, {})

    def read(self, attributes: Attributes) -> Owner | None:
        if not (present := self.keys.intersection(attributes)):
            return None
        return {field: text for key, field in self._rows[present] if (text := as_text(attributes.get(key)))}

    def resolve(self, node: Node | None, resource: Attributes | None) -> Owner:
        """`attribute_to` outranks the span's attributes, then come its ancestors', then the resource's."""
        near: list[Node] = []
        while node is not None and len(near) < _FRESH_LEVELS:
            near.append(node)
            node = node.parent
        owner = self._of_resource(resource)
        if node is not None:
            owner = overlay(owner, self._inherited(node))
        for node in reversed(near):
            if node.peek or node.own or node.given:
                owner = self._apply(owner, node)
        return owner

    def _apply(self, owner: Owner, node: Node) -> Owner:
        attributes = node.peek() if node.peek else None
        if own := (self.read(attributes) if attributes else node.own):
            owner = overlay(owner, own)
        return overlay(owner, node.given) if node.given else owner

    def _inherited(self, start: Node) -> Owner:
        unknown: list[Node] = []
        node: Node | None = start
        while node is not None and node.inherited is None:
            node.inherited = {}  # this also ends the walk if bad data makes a span its own ancestor
            unknown.append(node)
            node = node.parent
        owner = (node and node.inherited) or {}
        for node in reversed(unknown):
            owner = node.inherited = self._apply(owner, node)
        return owner

    def _of_resource(self, resource: Attributes | None) -> Owner:
        last, owner = self._last_resource
        if last is not resource and resource is not None:
            service = as_text(resource.get("service.name"))
            owner = ({FIELDS["project"]: service} if service else {}) | (self.read(resource) or {})
            self._last_resource = (resource, owner)
        return owner


def overlay(outer: Owner, inner: Owner) -> Owner:
    owner = outer | inner
    if _PROMPT in inner and _VERSION not in inner and outer.get(_PROMPT, inner[_PROMPT]) != inner[_PROMPT]:
        owner.pop(_VERSION, None)  # it is another prompt's version
    return owner
