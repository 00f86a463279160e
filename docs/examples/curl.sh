#!/bin/sh
# A message's whole life, with curl alone:  hookstash run -- sh curl.sh
set -eu

api() {
    method=$1 path=$2
    shift 2
    curl --fail-with-body --silent --show-error -X "$method" "$QSTASH_URL$path" \
        -H "Authorization: Bearer $QSTASH_TOKEN" "$@"
    echo
}

echo "Make the built-in inbox fail four times, and then recover"
api PUT /ext/v1/dev/inboxes/shop -d '{"replies": [
    {"status": 500}, {"status": 500}, {"status": 500}, {"status": 500}, {"status": 200}]}'

echo "Publish to it"
api POST "/v2/publish/$QSTASH_URL/inbox/shop" \
    -H "Content-Type: application/json" -H "Upstash-Forward-X-Order: 7" -d '{"total": 12}'

echo "Let an hour pass, in which its three retries are used up"
api POST /ext/v1/dev/advance -d '{"by": "1h"}'

echo "It is in the DLQ"
api GET /v2/dlq

echo "Retry all that is there, and wait for the delivery"
api POST /v2/dlq/retry
api POST /ext/v1/dev/drain

echo "Now it has arrived"
api GET "/v2/logs?state=DELIVERED"
