"""Order and limits, as checks on a finished run. Each yields a line for every breach.

Stored leases are compared by position, which is the order of commits on all nodes together.
Receivers have their own clock.
"""

import math
from collections import defaultdict
from itertools import pairwise

from hookstash.core.units import MINUTE, SECOND
from tests.faults.receivers import RESET

_DRIFT = 0.02  # seconds, between the database's clock and the receivers'


def unexcused(story, arrivals):
    """The message's requests, but for those that were made under a lease that was lost."""
    leases = story.leases
    lost = {lease.start.detail.retried for lease in leases if lease.lost}
    recorded = {lease.end.detail.response.body for lease in leases if not lease.lost}
    return [
        arrival
        for arrival in arrivals.get(story.id, ())
        if arrival.mark in recorded or arrival.retried not in lost
    ]


def order_breaches(stories, arrivals):
    """For a FIFO queue's messages, in the order of their acknowledgements."""
    for before, after in pairwise(stories):
        family = [before, *before.callbacks]
        if after.leases and after.leases[0].start.position < max(map(_end, family)):
            yield f"{after.id} was leased before {before.id} had ended"
        answered = [_closed(seen) for story in family for seen in unexcused(story, arrivals)]
        # Not even a request whose lease was lost may come early.
        if any(seen.start < max(answered, default=0) for seen in arrivals.get(after.id, ())):
            yield f"{after.id} arrived before {before.id} had been answered"


def parallelism_breaches(stories, arrivals, limit):
    leases = [
        (lease.start.position, lease.end.position if lease.end else math.inf)
        for story in stories
        for lease in story.leases
    ]
    if (most := _most_at_once(leases)) > limit:
        yield f"{most} leases were held at once, with a parallelism of {limit}"
    requests = [(seen.start, _closed(seen)) for s in stories for seen in unexcused(s, arrivals)]
    if (most := _most_at_once(requests)) > limit:
        yield f"{most} requests were open at once, with a parallelism of {limit}"


def rate_breaches(stories, rate, period):
    """A window opens with the first start after the one before. Lost leases count too."""
    starts = [lease.start for story in stories for lease in story.leases]
    opened, count = -math.inf, 0
    for start in sorted(starts, key=lambda event: event.position):
        if start.time >= opened + period:
            opened, count = start.time, 0
        count += 1
        if count == rate + 1:
            yield f"more than {rate} leases were taken in the window that opened at {opened}"


def burst_breaches(published, seen, rate, period):
    """For the requests of messages that were published together, not before `published`.

    Requests can bunch up on their way, so a receiver can only hold them to the earliest time at
    which each could have started. The first window may have been about to close.
    """
    # A reset looks like a kept-alive connection that had gone stale, which is dialled again.
    starts = sorted(arrival.start for arrival in seen if arrival.answer != RESET)
    for count, start in enumerate(starts):
        if start - published < (count // rate - 1) * period / SECOND - _DRIFT:
            yield f"{count + 1} requests arrived within {start - published:.3f} s"
            return


def tick_breaches(stories):
    """For the messages of a schedule that is due every minute, oldest first."""
    for before, after in pairwise(stories):
        ticks = after.events[0].time // MINUTE - before.events[0].time // MINUTE
        if ticks < 1:
            yield f"one tick fired both {before.id} and {after.id}"
        elif ticks > 1:
            yield f"a tick between {before.id} and {after.id} did not fire"


def stream_breaches(stories, frames):
    """`frames` has the message id and state of all that one reader got, over all connections."""
    seen = defaultdict(list)
    for id_, state in frames:
        seen[id_].append(state)
    for story in stories:
        stored, got = [event.state.value for event in story.events], seen.pop(story.id, [])
        if got != stored:
            yield f"{story.id} went {' '.join(stored)}, but the reader saw {' '.join(got) or '-'}"
    for id_ in seen:
        yield f"the reader saw {id_}, which it had not asked for or which is not stored"


def _end(story):
    return story.ending.position if story.ending else math.inf


def _closed(arrival):
    return math.inf if arrival.end is None else arrival.end


def _most_at_once(spans):
    most = count = 0
    for _, step in sorted(edge for start, end in spans for edge in ((start, 1), (end, -1))):
        count += step
        most = max(most, count)
    return most
