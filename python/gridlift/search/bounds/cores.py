"""The cores of a search: each solve holds one, and a large one also uses those that are idle."""

import threading


class Cores:
    def __init__(self, count: int) -> None:
        self._count, self._held = count, 0
        self._changed = threading.Condition()

    def __enter__(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._held < self._count)
            self._held += 1

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._held -= 1
            self._changed.notify()

    @property
    def share(self) -> int:
        """The threads for one of the solves that are running."""
        return self._count // max(self._held, 1)
