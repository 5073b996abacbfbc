"""Reconnection that takes seconds, on a thread of its own, so that the loop goes on reporting the silence."""

import threading
from collections.abc import Callable

from edge.errors import EdgeError
from edge.sources.link import LinkDown

_RETRY_S = 0.25
_CANCEL_PATIENCE_S = 2.0


class Redial:
    """Hangs up and dials until it works. The link is this thread's until `succeeded`."""

    def __init__(self, hang_up: Callable[[], None], dial: Callable[[], None]) -> None:
        self._hang_up, self._dial = hang_up, dial
        self._cancelled = threading.Event()
        self._error: EdgeError | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def succeeded(self) -> bool:
        """Raises a failure that trying again cannot mend."""
        if self._thread.is_alive():
            return False
        if self._error:
            raise self._error
        return True

    def cancel(self) -> None:
        self._cancelled.set()
        self._hang_up()
        self._thread.join(_CANCEL_PATIENCE_S)

    def _serve(self) -> None:
        self._hang_up()
        while not self._cancelled.wait(_RETRY_S):
            try:
                self._dial()
            except LinkDown:
                self._hang_up()
                continue
            except EdgeError as error:
                self._error = error
            if self._error or self._cancelled.is_set():
                self._hang_up()
            return
