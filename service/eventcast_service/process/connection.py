"""uvicorn's HTTP connection, with a limit on headers and a gentler shutdown."""

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from eventcast import limits

FIRST_REQUEST_SECONDS = 1.0


class Connection(HttpToolsProtocol):
    _header_bytes: int | None = None  # None outside a request's headers

    def shutdown(self) -> None:
        """A connection that has only just been accepted is not idle: its request is on the way."""
        if self.cycle is None:
            self.loop.call_later(FIRST_REQUEST_SECONDS, super().shutdown)
        else:
            super().shutdown()

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._header_bytes = 0

    def on_headers_complete(self) -> None:
        self._header_bytes = None
        super().on_headers_complete()

    def data_received(self, data: bytes) -> None:
        continued = self._header_bytes is not None  # the first read may end another request, so it is not counted
        super().data_received(data)
        if continued and self._header_bytes is not None:
            self._header_bytes += len(data)
            if self._header_bytes > limits.HEADER_BYTES and not self.transport.is_closing():
                self.send_400_response("The request's headers are too long.")
