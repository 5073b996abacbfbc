"""Our protocol over Nordic UART."""

from edge.sources.ble_link import BleLink
from edge.sources.ble_profiles import NORDIC_UART
from edge.sources.board import BoardSource
from edge.sources.redial import Redial


class BleBoard(BoardSource):
    """Differs from a wired board only in that connecting is too slow for the loop's thread."""

    def __init__(self, wanted: str) -> None:
        self._redial: Redial | None = None
        link = BleLink(wanted, NORDIC_UART)
        try:
            link.open()
        except BaseException:
            link.close()
            raise
        super().__init__(link)

    def close(self) -> None:
        super().close()
        if self._redial:
            self._redial.cancel()

    def _drop(self) -> None:
        self._open = self.link.connected = False
        self._redial = self._redial or Redial(self._pipe.close, self._pipe.open)

    def _reopen(self) -> bool:
        if self._redial and self._redial.succeeded:
            self._redial = None
        return self._redial is None
