"""Fires schedules."""

from hookstash.core.units import SECOND
from hookstash.store.schedules import fire_schedules
from hookstash.store.signals import SCHEDULES
from hookstash.store.store import Store
from hookstash.upkeep.loops import Loop


def schedule_loop(store: Store) -> Loop:
    return Loop("cron", lambda: store.write(fire_schedules), every=5 * SECOND, topics=(SCHEDULES,))
