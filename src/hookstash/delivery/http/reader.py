"""Turns bytes into one response, within the limits. It does no I/O."""

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

from hookstash.core.exchange import Headers, Response
from hookstash.core.settings import Limits
from hookstash.delivery.http.failure import Failure


class Reader:
    __slots__ = (
        "_body",
        "_body_size",
        "_head_only",
        "_head_size",
        "_headers",
        "_keep",
        "_limits",
        "_parser",
        "done",
        "received",
        "reusable",
        "status",
    )

    def __init__(self, limits: Limits, keep: int, head_only: bool) -> None:
        self.received = 0
        self.status = 0  # set once the final response's headers are all in
        self.done = False  # there is no more to read, or we will read no more
        self.reusable = False  # the connection is fit for another request
        self._limits = limits
        self._keep = min(keep, limits.response)
        self._head_only = head_only
        self._headers: Headers = []
        self._head_size = 0
        self._body = bytearray()
        self._body_size = 0
        self._parser = HttpResponseParser(self)
        # A sloppy 200 is still a 200, and refusing it would deliver the message again.
        self._parser.set_dangerous_leniencies(
            lenient_chunked_length=True,
            lenient_optional_cr_before_lf=True,
            lenient_spaces_after_chunk_size=True,
        )

    def feed(self, data: bytes) -> None:
        """Raises Failure only while there is no status: after that, the status stands."""
        limits = self._limits
        self.received += len(data)
        try:
            self._parser.feed_data(data)
        except (HttpParserError, HttpParserUpgrade) as error:
            if not self.status and self._head_size <= limits.header:
                raise Failure(f"the response is not valid HTTP/1.1 ({error})") from None
            self._stop()
        if not self.status:
            if self.received > limits.header or self._head_size > limits.header:
                raise Failure(
                    f"the response's headers are over {limits.header} bytes (setting limits.header)"
                )
        # The second bound is for endless trailers and chunk extensions, which are not body.
        elif (
            self._body_size > limits.response or self.received > 2 * limits.response + limits.header
        ):
            self._stop()

    def finish(self) -> Response:
        """What has come so far. Nothing may be fed afterwards."""
        del self._parser  # it refers back to us, and a cycle would keep the body until a GC run
        return Response(self.status, self._headers, bytes(self._body))

    def _stop(self) -> None:
        self.done = True
        self.reusable = False

    # The parser calls the rest.

    def on_message_begin(self) -> None:
        if self.status:  # a second response to one request
            self._stop()

    def on_header(self, name: bytes, value: bytes) -> None:
        if self.status:  # a trailer
            return
        self._head_size += len(name) + len(value) + len(b": \r\n")
        try:
            text = value.decode()
        except UnicodeDecodeError:
            text = value.decode("latin-1")
        self._headers.append((name.decode("latin-1"), text.rstrip(" \t")))

    def on_headers_complete(self) -> None:
        if self.status or self._head_size > self._limits.header:
            return
        status = self._parser.get_status_code()
        if status < 200 and status != 101:  # an interim response; the real one follows
            self._headers = []
            return
        self.status = status
        if self._head_only:
            self.on_message_complete()

    def on_body(self, chunk: bytes) -> None:
        if self.done:
            self._stop()
        elif self.status:
            if self._body_size < self._keep:
                self._body += chunk[: self._keep - self._body_size]
            self._body_size += len(chunk)

    def on_message_complete(self) -> None:
        if self.status and not self.done:
            self.done = True
            self.reusable = self.status != 101 and self._parser.should_keep_alive()
