"""The routes that QStash does not have."""

from hookstash.api.filters import LOG_FILTERS, QSTASH_STATES
from hookstash.api.openapi.building import (
    ANYTHING,
    BOOLEAN,
    DURATION,
    HEADERS,
    INTEGER,
    NAME,
    OBJECT,
    TEXT,
    TIME,
    Api,
    array,
    each,
    either,
    filters,
    mapping,
    one_of,
    record,
)
from hookstash.api.openapi.qstash import BODY

api = Api()

api.tag = "Pools"
job = api.define(
    "Job",
    record(
        "messageId leaseId leaseUntil pool attempt maxAttempts createdAt header labels",
        BODY,
        each(TEXT, "messageId leaseId pool traceparent"),
        each(TIME, "leaseUntil createdAt"),
        each(INTEGER, "attempt maxAttempts"),
        header=HEADERS,
        labels=array(TEXT),
    ),
)
_consumer = record(
    "url",
    each(INTEGER, "maxBatchSize parallelism"),
    each(DURATION, "maxBatchWait timeout"),
    url=TEXT,
)
_settings = {"paused": BOOLEAN, "consumer": _consumer, "notify": array(TEXT)}
_settings |= {"notifyInterval": DURATION}
pool = api.define(
    "Pool",
    record(
        "name paused ready delayed leased",
        _settings,
        each(INTEGER, "ready delayed leased"),
        name=TEXT,
        oldestReadyAt=TIME,
    ),
)
_LEASE = "POST /ext/v1/leases/{leaseId}"
_claim = record("pools", each(DURATION, "lease wait"), pools=array(NAME), max=INTEGER)
_settlement = record(
    "leaseId action",
    each(TEXT, "leaseId error"),
    action=one_of(["complete", "retry", "fail", "release"]),
    result=ANYTHING,
    delay=DURATION,
)
api.add(
    "POST /ext/v1/claim", "Lease messages", record("messages", messages=array(job)), body=_claim
)
api.add(
    f"{_LEASE}/heartbeat",
    "Prolong a lease",
    record("leaseUntil", leaseUntil=TIME),
    body=record(lease=DURATION, progress=OBJECT),
)
api.add(f"{_LEASE}/complete", "Deliver its message", body=record(result=ANYTHING))
api.add(f"{_LEASE}/retry", "Fail the attempt", body=record(delay=DURATION, error=TEXT))
api.add(f"{_LEASE}/fail", "Fail its message for good", body=record("error", error=TEXT))
api.add(f"{_LEASE}/release", "Give its message back untried")
api.add(
    "POST /ext/v1/settle",
    "Settle up to 100 leases, each by itself",
    array(record("leaseId status", each(TEXT, "leaseId error"), status=INTEGER)),
    body=array(_settlement),
)
api.add("GET /ext/v1/pools", "List pools", array(pool))
api.add("GET /ext/v1/pools/{name}", "Get a pool", pool)
api.add("PUT /ext/v1/pools/{name}", "Replace a pool's settings", pool, body=record("", _settings))
api.add("DELETE /ext/v1/pools/{name}", "Delete a pool, and cancel its messages")

api.tag = "Events"
fate = record(
    "messageId state done attempts",
    each(TEXT, "messageId error dlqId"),
    state=one_of(QSTASH_STATES),
    done=BOOLEAN,
    attempts=INTEGER,
    result=record("status header", BODY, status=INTEGER, header=HEADERS),
    progress=OBJECT,
)
_MESSAGE = "/ext/v1/messages/{messageId}"
_watched = {name: kind for name, kind in filters(LOG_FILTERS | {"pool"}).items() if name != "order"}
api.add(f"GET {_MESSAGE}", "Get a message's fate, or wait for it", fate, query={"wait": TEXT})
api.add(f"POST {_MESSAGE}/progress", "Report progress", body=OBJECT)
api.add(
    "GET /ext/v1/stream",
    "Follow events as they happen",
    "text/event-stream",
    query=_watched | {"after": TEXT, "bodies": BOOLEAN},
    headers={"Last-Event-ID": "Resume after this event"},
)
for _path in (_MESSAGE, "/ext/v1/stream"):
    api.add(f"OPTIONS {_path}", "Ask for leave from another origin", None, "204", public=True)

api.tag = "Tokens"
_grant = record(
    "sub scopes",
    each(array(TEXT), "pools labels destinations"),
    sub=TEXT,
    scopes=array(one_of(["publish", "read", "stream", "work"])),
    ttl=DURATION,
)
_token = record("token expiresAt", token=TEXT, expiresAt=TIME)
api.add("POST /ext/v1/tokens", "Make a scoped token", _token, body=_grant)

api.tag = "Dev kit, under `hookstash dev` only"
_DEV, _now = "/ext/v1/dev", record("now", now=TIME)
_advance = record("by", each(DURATION, "by timeout"), limit=INTEGER)
_reply = record("", BODY, status=INTEGER, header=mapping(either(TEXT, array(TEXT))), delay=DURATION)
_request = record(
    "time method target header signatureValid",
    BODY,
    each(TEXT, "method target"),
    time=TIME,
    header=HEADERS,
    signatureValid=BOOLEAN,
    responseStatus=INTEGER,
)
_inboxes = record("inboxes", inboxes=array(record("name count", name=TEXT, count=INTEGER)))
api.add(f"GET {_DEV}/clock", "Read the clock", _now)
api.add(f"POST {_DEV}/advance", "Move the clock through each due time", _now, body=_advance)
api.add(f"POST {_DEV}/drain", "Wait for deliveries to end", body=record(timeout=DURATION))
api.add(f"POST {_DEV}/hold", "Accept messages, and deliver none")
api.add(f"POST {_DEV}/release", "Deliver again")
api.add(f"POST {_DEV}/reset", "Go back to a fresh start")
api.add(
    f"POST {_DEV}/rewrites",
    "Send one URL prefix to another",
    body=record("from to", each(TEXT, "from to")),
)
api.add(f"GET {_DEV}/inboxes", "List inboxes", _inboxes)
api.add(
    f"PUT {_DEV}/inboxes/{{name}}", "Script an inbox", body=record("replies", replies=array(_reply))
)
api.add(
    f"GET {_DEV}/inboxes/{{name}}",
    "Get what an inbox has received",
    record("requests", requests=array(_request)),
    query={"count": INTEGER, "wait": TEXT},
)
api.add(
    "GET POST PUT PATCH DELETE /inbox/{name}",
    "Receive a request, and answer as scripted",
    None,
    public=True,
)

api.tag = "The server"
_ok = record("status", status=TEXT)
api.add("GET /healthz", "Whether it is alive", _ok, public=True)
api.add("GET /readyz", "Whether it can store and deliver", _ok, public=True)
for _path in ("/healthz", "/readyz"):
    api.add(f"HEAD {_path}", "The same, without a body", None, public=True)
api.add("GET /metrics", "Prometheus metrics, for the setting metrics.token", "text/plain")
api.add("GET /openapi.json", "This description", OBJECT, public=True)
