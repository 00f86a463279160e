"""hookstash with one flaw, to show that the ledger can fail: it answers before it has stored."""

import asyncio

from hookstash.api import accepting
from hookstash.cli import main
from hookstash.core.ids import random_id
from hookstash.core.message import Receipt
from hookstash.store import messages, publishing

_promised = {}
_stamp = messages.stamp


async def accept(call, publications):
    request = await accepting.prepare(call, publications)
    receipts = [Receipt(random_id("msg_"), draft.url) for draft in request.drafts]
    _promised.update(zip(map(id, request.drafts), receipts, strict=True))
    store = call.node.store
    asyncio.get_running_loop().call_later(0.2, store.write_batched, publishing.publish, request)
    return publishing.Accepted(receipts, request.shape)


def stamp(tx, draft):
    message = _stamp(tx, draft)
    message.id = _promised.pop(id(draft)).message_id
    return message


if __name__ == "__main__":
    accepting.accept, publishing.stamp = accept, stamp
    main()
