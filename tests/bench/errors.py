class RunFailed(Exception):
    """The run went wrong, so it has no figure."""


class Missing(Exception):
    """A rival cannot run here. The message says how to get it."""
