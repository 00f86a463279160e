"""QStash's routes, under /v2."""
