"""URL groups."""

from collections.abc import Iterable

from hookstash.core.destinations import UrlGroup
from hookstash.store.transaction import Snapshot

_NAMED = "SELECT definition FROM url_groups WHERE tenant = $1 AND name = ANY($2)"


async def find_groups(db: Snapshot, tenant: int, names: Iterable[str]) -> dict[str, UrlGroup]:
    rows = await db.fetch(_NAMED, tenant, list(names))
    groups = [db.codec.unpack(definition, UrlGroup) for (definition,) in rows]
    return {group.name: group for group in groups}
