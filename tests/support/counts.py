"""The store keeps a few counts beside the rows that they count."""

_PASSES = """
    p.target = l.id OR p.flow = l.id OR (p.queue = l.id AND coalesce(p.hold, p.message) = p.message)
"""
_COUNTS = {
    "lanes.unfinished": f"""
        SELECT l.name, l.unfinished, (SELECT count(*) FROM pending p WHERE {_PASSES}) FROM lanes l
    """,
    "tenants.unfinished": """
        SELECT t.name, t.unfinished, (SELECT count(*) FROM pending WHERE tenant = t.id)
        FROM tenants t
    """,
    "head.retained": """
        SELECT 'the database', retained,
            (SELECT coalesce(sum(weight), 0) FROM endings WHERE NOT kept)
        FROM head
    """,
    "the number of messages": """
        SELECT 'the database', (SELECT count(*) FROM messages),
            (SELECT count(*) FROM pending) + (SELECT count(*) FROM endings)
    """,
}


async def wrong_counts(db):
    """A line for each count that disagrees with the rows."""
    return [
        f"{count} of {owner} is {stored}, but the rows give {actual}"
        for count, sql in _COUNTS.items()
        for owner, stored, actual in await db.fetch(sql)
        if stored != actual
    ]
