"""Sums over the calls below a span, or in a trace."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from spancost.counting.copies import Record, Sighting

LATEST = 8  # how many records a span or trace keeps at hand


@dataclass(slots=True, eq=False)
class Totals:
    nanos: int = 0
    costs: int = 0  # how many costs are in `nanos`; with none, the total is unknown and not zero
    calls: int = 0
    priced: int = 0
    unpriced: int = 0
    input: int = 0
    output: int = 0

    def add(self, other: "Totals") -> None:
        self.nanos += other.nanos
        self.costs += other.costs
        self.calls += other.calls
        self.priced += other.priced
        self.unpriced += other.unpriced
        self.input += other.input
        self.output += other.output

    def times(self, factor: int) -> "Totals":
        return Totals(*(factor * getattr(self, name) for name in Totals.__slots__))


@dataclass(slots=True, eq=False)
class Trace(Totals):
    latest: "tuple[Record, ...]" = ()
    last_end: int = 0
    blind_until: int = 0  # traces with calls up to this time were forgotten before this one was first seen


@dataclass(slots=True, eq=False)
class Subtree(Totals):
    latest: "tuple[Record, ...]" = ()
    # Calls in these sums that another branch of the trace has too. They count once where the branches meet.
    shared: "set[Sighting] | None" = None
    # What its spans carry themselves, which leaves out calls whose first record is in another branch.
    carried: int = 0
    carried_prompt: int = 0

    def absorb(self, other: "Subtree") -> None:
        self.add(other)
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
            self.add(sighting.totals.times(-1))
            sighting.branches -= 1
            if sighting.branches == 1:
                self.shared.remove(sighting)
        else:
            self.shared.add(sighting)
