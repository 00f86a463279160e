"""QStash's routes."""

from hookstash.api.filters import CANCEL_FILTERS, DLQ_FILTERS, LOG_FILTERS, QSTASH_STATES
from hookstash.api.openapi.building import (
    ANYTHING,
    BASE64,
    BOOLEAN,
    DURATION,
    HEADERS,
    INTEGER,
    NAME,
    RAW,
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

api = Api()

OPTIONS = {
    "Upstash-Method": "The delivery's method. POST by default",
    "Upstash-Delay": "A duration, such as 1h30m",
    "Upstash-Not-Before": "Unix time in seconds",
    "Upstash-Timeout": "How long an attempt may take",
    "Upstash-Retries": "Attempts after the first. 3 by default",
    "Upstash-Retry-Delay": "An expression in `retried` that gives milliseconds",
    "Upstash-Deduplication-Id": "A repeat within the window is not stored",
    "Upstash-Content-Based-Deduplication": "true or false",
    "Upstash-Callback": "A URL that is told of each attempt",
    "Upstash-Failure-Callback": "A URL that is told of the final failure",
    "Upstash-Flow-Control-Key": "A name",
    "Upstash-Flow-Control-Value": "Such as parallelism=5, rate=10, period=1m",
    "Upstash-Label": "Names, with commas between",
    "Upstash-Redact-Fields": "body, header or header[Name], with commas between",
    "Upstash-Header-Forward": "With true, all headers go on, not only Upstash-Forward-*",
    "Hookstash-TTL": "A duration, after which no attempt starts",
    "Hookstash-Priority": "0 to 9",
    "Hookstash-Deduplication-Window": "A duration",
    "Hookstash-Callback-On": "attempt or final",
}
_ONCE = {"Idempotency-Key": "A repeat within 24 hours stores nothing, and gets the first reply"}
_SCHEDULING = {
    "Upstash-Cron": "Required. Five fields, perhaps after CRON_TZ=<zone>",
    "Upstash-Schedule-Id": "Creates or replaces the schedule with this id",
    "Upstash-Queue-Name": "A queue to fire into",
    "Hookstash-Paused": "true or false",
}

LABELS = {"label": TEXT, "labels": array(TEXT)}
BODY = {"body": TEXT, "bodyBase64": BASE64}
RESPONSE = {
    "responseStatus": INTEGER,
    "responseHeader": HEADERS,
    "responseBody": TEXT,
    "responseBodyBase64": BASE64,
}
_OPTIONS = (
    each(TEXT, "method queueName callback failureCallback retryDelayExpression flowControlKey")
    | each(TEXT, "callerIP callerIp")
    | each(INTEGER, "parallelism rate period")
    | {"header": HEADERS}
    | LABELS
)
_CALLBACK_HEADERS = each(HEADERS, "callbackHeader failureCallbackHeader")
_IDENTITY = each(TEXT, "messageId url topicName urlGroup endpointName scheduleId")
_IDENTITY |= {"maxRetries": INTEGER}
_MESSAGE = _IDENTITY | _OPTIONS | _CALLBACK_HEADERS | BODY | each(TIME, "createdAt notBefore")
_ALWAYS = "messageId url method maxRetries createdAt notBefore"

receipt = api.define(
    "Receipt", record("messageId url", each(TEXT, "messageId url"), deduplicated=BOOLEAN)
)
result = either(receipt, array(receipt))
_nullable = {"type": ["string", "null"]}
batch_item = api.define(
    "BatchItem",
    record(
        "destination",
        each(_nullable, "body queue"),
        destination=TEXT,
        headers=mapping(TEXT) | {"type": ["object", "null"]},
    ),
)
json_publish = record(
    "",
    each(TEXT, "url urlGroup method callback failureCallback"),
    body=ANYTHING,
    headers=mapping(TEXT),
    retries=INTEGER,
    delay=DURATION,
)

api.tag = "Publishing"
api.add(
    "POST /v2/publish/{destination}",
    "Publish a message. 202 means a duplicate",
    result,
    "201 202",
    body=RAW,
    headers=OPTIONS | _ONCE,
)
api.add(
    "POST /v2/publish", "Publish from JSON", result, "201 202", body=json_publish, headers=_ONCE
)
api.add(
    "POST /v2/enqueue/{queueName}/{destination}",
    "Publish through a queue",
    result,
    "201 202",
    body=RAW,
    headers=OPTIONS | _ONCE,
)
api.add(
    "POST /v2/batch",
    "Publish many, all or none",
    array(result),
    "201 202",
    body=array(batch_item),
    headers=_ONCE,
)

api.tag = "Messages"
cancelled = record("cancelled", cancelled=INTEGER)
message = api.define("Message", record(_ALWAYS, _MESSAGE))
api.add("GET /v2/messages/{messageId}", "Get a message that is unfinished or just ended", message)
api.add("DELETE /v2/messages/{messageId}", "Cancel a message", cancelled, "202")
api.add("DELETE /v2/messages", "Cancel all that match", cancelled, query=filters(CANCEL_FILTERS))
api.add("POST /v2/messages/{messageId}/retry", "End a message's delay or backoff")

log_entry = api.define(
    "LogEntry",
    record(
        "time messageId state url",
        _IDENTITY,
        _OPTIONS,
        each(TIME, "time nextDeliveryTime"),
        each(TEXT, "error retryDelayExpr"),
        each(INTEGER, "timeout responseStatus"),
        each(BASE64, "body responseBody"),
        each(HEADERS, "responseHeader responseHeaders callbackHeaders failureCallbackHeaders"),
        state=one_of(QSTASH_STATES),
    ),
)
_logs = record("events logs", each(array(log_entry), "events logs"), cursor=TEXT)
for _path in ("logs", "events"):
    api.add(f"GET /v2/{_path}", "List changes of state", _logs, query=filters(LOG_FILTERS))

api.tag = "DLQ"
dead_letter = api.define(
    "DeadLetter",
    record(f"{_ALWAYS} dlqId responseStatus", _MESSAGE, RESPONSE, each(TEXT, "dlqId error")),
)
deleted = record("deleted", deleted=INTEGER, cursor=TEXT)
_new = record("messageId", messageId=TEXT)
_dead = either(dead_letter, {"$ref": "#/components/schemas/DeadRun"})
api.add(
    "GET /v2/dlq",
    "List the DLQ, or with source=workflow the Workflow DLQ",
    record("messages", messages=array(_dead), cursor=TEXT),
    query=filters(DLQ_FILTERS) | {"source": one_of(["workflow"])},
)
api.add("GET /v2/dlq/{dlqId}", "Get an entry", dead_letter)
api.add("DELETE /v2/dlq/{dlqId}", "Delete an entry")
api.add("DELETE /v2/dlq", "Delete a page of entries", deleted, query=filters(DLQ_FILTERS))
api.add("POST /v2/dlq/retry/{dlqId}", "Publish an entry again", _new, "201", headers=OPTIONS)
api.add(
    "POST /v2/dlq/retry",
    "Publish a page of entries again",
    record("responses", responses=array(_new), cursor=TEXT),
    "201",
    query=filters(DLQ_FILTERS),
    headers=OPTIONS,
)

api.tag = "Queues"
queue = api.define(
    "Queue",
    record(
        "name parallelism createdAt updatedAt lag paused",
        each(INTEGER, "parallelism lag"),
        each(TIME, "createdAt updatedAt"),
        name=TEXT,
        paused=BOOLEAN,
    ),
)
_upsert = record("queueName", queueName=NAME, parallelism=INTEGER, paused=BOOLEAN)
api.add("POST /v2/queues", "Create or change a queue", body=_upsert)
api.add("GET /v2/queues", "List queues", array(queue))
api.add("GET /v2/queues/{queueName}", "Get a queue", queue)
api.add("DELETE /v2/queues/{queueName}", "Delete a queue, and cancel its messages")
api.add("POST /v2/queues/{queueName}/pause", "Pause a queue")
api.add("POST /v2/queues/{queueName}/resume", "Resume a queue")

api.tag = "Flow control"
_counts = (
    "waitListSize parallelismMax parallelismCount rateMax rateCount ratePeriod ratePeriodStart"
)
_switches = "isPaused isPinnedParallelism isPinnedRate"
key = api.define(
    "FlowControlKey",
    record(
        f"flowControlKey {_counts} {_switches}",
        each(INTEGER, _counts),
        each(BOOLEAN, _switches),
        flowControlKey=TEXT,
    ),
)
_KEY = "/v2/flowControl/{flowControlKey}"
_global = "parallelismMax parallelismCount"
api.add(
    "GET /v2/flowControl", "List 1,000 keys by name", array(key), query=each(TEXT, "search after")
)
api.add(f"GET {_KEY}", "Get a key's state", key)
api.add(f"POST {_KEY}/pause", "Pause a key")
api.add(f"POST {_KEY}/resume", "Resume a key")
api.add(f"POST {_KEY}/resetRate", "Start a new rate window")
api.add(f"POST {_KEY}/reset", "Start a new rate window")
api.add(f"POST {_KEY}/pin", "Fix a key's limits", query=each(INTEGER, "parallelism rate period"))
api.add(f"POST {_KEY}/unpin", "Let messages set them", query=each(BOOLEAN, "parallelism rate"))
api.add("GET /v2/globalParallelism", "Count attempts", record(_global, each(INTEGER, _global)))

api.tag = "Schedules"
schedule = api.define(
    "Schedule",
    record(
        "scheduleId cron destination method retries createdAt isPaused",
        _OPTIONS,
        _CALLBACK_HEADERS,
        BODY,
        each(TEXT, "scheduleId cron destination error"),
        each(INTEGER, "retries delay timeout"),
        each(TIME, "createdAt lastScheduleTime nextScheduleTime"),
        isPaused=BOOLEAN,
        lastScheduleStates=mapping(one_of(["IN_PROGRESS", "SUCCESS", "FAIL"])),
    ),
)
api.add(
    "POST /v2/schedules/{schedule}",
    "Create or replace a schedule",
    record("scheduleId", scheduleId=TEXT),
    "201",
    body=RAW,
    headers=_SCHEDULING | OPTIONS,
)
api.add("GET /v2/schedules", "List schedules", array(schedule))
api.add("GET /v2/schedules/{schedule}", "Get a schedule", schedule)
api.add("DELETE /v2/schedules/{schedule}", "Delete a schedule")
api.add("PATCH POST /v2/schedules/{schedule}/pause", "Pause a schedule")
api.add("PATCH POST /v2/schedules/{schedule}/resume", "Resume a schedule")

api.tag = "URL groups"
_endpoint = each(TEXT, "url name")
group = api.define(
    "UrlGroup",
    record(
        "name createdAt updatedAt endpoints",
        each(TIME, "createdAt updatedAt"),
        name=TEXT,
        endpoints=array(record("url", _endpoint)),
        headers=HEADERS,
    ),
)
_endpoints = record("endpoints", endpoints=array(record("", _endpoint)))
_defaults = record("headers", headers=mapping(either(TEXT, array(TEXT))))
api.add("GET /v2/topics", "List URL groups", array(group))
api.add("GET /v2/topics/{topicName}", "Get a URL group", group)
api.add("POST /v2/topics/{topicName}/endpoints", "Add or change endpoints", body=_endpoints)
api.add("DELETE /v2/topics/{topicName}/endpoints", "Remove endpoints", body=_endpoints)
api.add("PATCH /v2/topics/{topicName}", "Set the headers of every publish to it", body=_defaults)
api.add("DELETE /v2/topics/{topicName}", "Delete a URL group")

api.tag = "Signing keys"
_keys = record("current next", each(TEXT, "current next currentWebhookSecret nextWebhookSecret"))
api.add("GET /v2/keys", "Get the signing keys", _keys)
api.add("POST /v2/keys/rotate", "Make the next key the current one", _keys)
api.add("POST /v2/rotate", "Make the next key the current one", _keys)
