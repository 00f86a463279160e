"""The one source of time."""

import time


class Clock:
    """Real time, and the time that messages live by, which tests and `dev` can move ahead."""

    def __init__(self) -> None:
        self.offset = 0
        self.stopped_at: int | None = None  # set while `hookstash dev` steps through due times
        self._skew = 0

    def real(self) -> int:
        """For what the outside world measures too: signatures, tokens, the sender's leases."""
        return time.time_ns() // 1_000_000 + self._skew

    def now(self) -> int:
        return self.stopped_at or self.real() + self.offset

    def follow(self, real: int) -> None:
        """Adopt the database's time, so that nodes whose clocks differ still agree."""
        self._skew += real - self.real()
