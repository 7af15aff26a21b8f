"""Wrapping other libraries' methods, each library as the application imports it."""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from types import ModuleType
from typing import Any

import wrapt

from spancost.support import forks
from spancost.support.logs import logger

Methods = list[tuple[type, str, Callable[..., Any]]]  # a class, the name of its method, and a wrapper for that


class Patches:
    """`table` has what gives the methods of each module. `failure` is logged with a package, its version and why."""

    def __init__(self, table: Mapping[str, Callable[[Any], Methods]], failure: str) -> None:
        self._table, self._failure, self._is_on = table, failure, False
        self._loaded: dict[str, ModuleType | None] = {}
        self._wrapped: dict[tuple[type, str], tuple[Any, list[bool]]] = {}
        self.after_fork()
        forks.watch(self)

    def after_fork(self) -> None:
        self.lock = threading.RLock()

    def apply(self) -> None:
        with self.lock:
            self._is_on = True
            new = [name for name in self._table if name not in self._loaded]
            for name, module in self._loaded.items():
                self._wrap(name, module)
            self._loaded |= dict.fromkeys(new)
        for name in new:
            wrapt.register_post_import_hook(partial(self._wrap, name), name)

    def remove(self) -> None:
        with self.lock:
            self._is_on = False
            while self._wrapped:
                (owner, name), (wrapper, switch) = self._wrapped.popitem()
                switch.clear()  # under someone else's wrapper ours must stay, but does nothing from now on
                if vars(owner)[name] is wrapper:
                    setattr(owner, name, wrapper.__wrapped__)

    def _wrap(self, name: str, module: ModuleType | None) -> None:
        with self.lock:
            self._loaded[name] = module
            try:
                methods = self._table[name](module) if module and self._is_on else []
                originals = [vars(owner)[method] for owner, method, _ in methods]
                for (owner, method, wrapper), original in zip(methods, originals, strict=True):
                    if (owner, method) not in self._wrapped:
                        switch: Any = [True]
                        setattr(owner, method, hooked := wrapt.FunctionWrapper(original, wrapper, switch))
                        self._wrapped[owner, method] = hooked, switch
            except Exception as error:
                package = __import__(name.partition(".")[0])
                logger.warning(self._failure, package.__name__, getattr(package, "__version__", ""), repr(error))
