"""Sums over the calls below a span, or in a trace."""

import struct
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from spancost.counting.copies import Record, Sighting

LATEST = 8  # how many records a span keeps at hand, at least

# The sums are the digits of one large integer, so that adding a call to them is one addition and no new object.
Tally = int
INPUT, OUTPUT, COST, CALL, PRICED, UNPRICED, NANO = (1 << 64 * at for at in range(7))
_PRICED_CALL = COST + CALL + PRICED
# A digit can be below zero, where a later record withdraws what an earlier one added elsewhere.
_HALF = 1 << 63
_HALVES = _HALF * (INPUT + OUTPUT + COST + CALL + PRICED + UNPRICED)
_digits = struct.Struct("<6Q").unpack


class Totals(NamedTuple):
    input: int
    output: int
    costs: int  # how many costs are in `nanos`; with none, the total is unknown and not zero
    calls: int
    priced: int
    unpriced: int
    nanos: int


def totals_of(tally: Tally) -> Totals:
    tally += _HALVES
    counts = [digit - _HALF if digit > _HALF else 0 for digit in _digits((tally & NANO - 1).to_bytes(48, "little"))]
    return Totals._make((*counts, tally >> 6 * 64))


def tally_of(nanos: int | None, usage: dict[str, int]) -> Tally:
    """For one call."""
    tokens = usage.get("input", 0) + (usage.get("output", 0) << 64)
    return tokens + (CALL + UNPRICED if nanos is None else _PRICED_CALL + (nanos << 6 * 64))


class Trace:
    __slots__ = ("blind_until", "last_end", "tally")

    def __init__(self, blind_until: int) -> None:
        self.tally: Tally = 0
        self.last_end = 0
        self.blind_until = blind_until  # traces with calls up to this time were forgotten before this one was seen


class Subtree:
    __slots__ = ("carried", "carried_prompt", "latest", "shared", "tally")

    def __init__(self) -> None:
        self.tally: Tally = 0
        self.latest: list[Record] = []
        # Calls in these sums that another branch of the trace has too. They count once where the branches meet.
        self.shared: set[Sighting] | None = None
        # What its spans carry themselves, which leaves out calls whose first record is in another branch.
        self.carried = self.carried_prompt = 0

    def absorb(self, other: "Subtree") -> None:
        self.tally += other.tally
        self.carried += other.carried
        self.carried_prompt += other.carried_prompt
        self.latest = (self.latest + other.latest)[-LATEST:]
        if smaller := other.shared:
            if self.shared is None or len(self.shared) < len(smaller):
                self.shared, smaller = smaller, self.shared or set()
            for sighting in smaller:
                self.share(sighting)

    def share(self, sighting: "Sighting") -> None:
        """Note that a call, which is already in the sums, is in another branch too."""
        if self.shared is None:
            self.shared = set()
        if sighting in self.shared:
            self.tally -= sighting.tally
            sighting.branches -= 1
            if sighting.branches == 1:
                self.shared.remove(sighting)
        else:
            self.shared.add(sighting)
