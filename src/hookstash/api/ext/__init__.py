"""Routes beyond QStash, under /ext/v1."""
