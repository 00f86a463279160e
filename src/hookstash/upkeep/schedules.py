"""Fires schedules."""

from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def schedule_loops(store: Store) -> list[Loop]:
    return []
