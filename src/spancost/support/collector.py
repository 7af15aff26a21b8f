"""Whether the garbage collector has interrupted this thread, which may then hold any lock."""

import gc
import threading
from collections import OrderedDict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial

_latest: OrderedDict[str, object] = OrderedDict(start=None, stop=None)  # the latest phase last
_on_this_thread = threading.local()
# The collector calls each with a phase, and an object that is new each time. None is written in Python, where a
# KeyboardInterrupt could land and be swallowed.
_CALLBACKS = (_latest.__setitem__, _latest.move_to_end, partial(setattr, _on_this_thread))
_put_off: deque[Callable[[], None]] = deque()


def watch_collector() -> None:
    gc.callbacks.extend(each for each in _CALLBACKS if each not in gc.callbacks)  # type: ignore[misc]


def is_collecting() -> bool:
    return list(_latest)[-1] == "start" and getattr(_on_this_thread, "start", 0) is _latest["start"]


def when_safe(step: Callable[[], None]) -> None:
    """At once, unless the collector is running. Then it waits for `take_put_off_steps`."""
    if is_collecting():
        _put_off.append(step)
    else:
        step()


def take_put_off_steps() -> None:
    with suppress(IndexError):
        while _put_off:
            _put_off.popleft()()


def calm_the_collector() -> None:
    """Only for a process of our own. A batch makes thousands of objects that it frees itself, and has few cycles."""
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
