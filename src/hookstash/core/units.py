"""Time is counted in milliseconds and size in bytes, everywhere."""

SECOND = 1000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

KB = 1024
MB = 1024 * KB
GB = 1024 * MB


class Duration(int):
    """A setting that people write like `30s`."""


class Size(int):
    """A setting that people write like `10MB`."""


class Secret(str):
    """A setting that is masked when settings are shown."""
