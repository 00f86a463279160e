import pytest
from jsonschema import Draft202012Validator, ValidationError

from hookstash.api.openapi import description
from hookstash.web.routing import ANY
from tests.support.openapi import ROUTES, check_reply, operation_of, operations, shape_of
from tests.support.server import Reply

JSON = {"Content-Type": "application/json"}


def test_the_description_has_every_route_and_no_other():
    methods = {ANY: ["GET", "POST", "PUT", "PATCH", "DELETE"]}
    served = {(m, shape_of(r.path)) for r in ROUTES for m in methods.get(r.method, [r.method])}
    assert set(operations()) == served


def test_it_says_which_routes_need_no_token():
    for route in ROUTES:
        public = route.scope is None and route.path != "/metrics"
        assert (operation_of(route).get("security") == []) == public, route.path


def test_its_schemas_are_valid_and_require_only_fields_that_they_have():
    for schema in description()["components"]["schemas"].values():
        Draft202012Validator.check_schema(schema)
        assert set(schema.get("required", ())) <= set(schema["properties"])


@pytest.mark.parametrize(
    "body", [b"{}", b'{"cancelled":"1"}', b'{"cancelled":1,"cursor":"1"}', b'{"cancelled":null}']
)
def test_a_reply_that_does_not_fit_is_noticed(body):
    check_reply("DELETE", "/v2/messages", Reply(200, JSON, b'{"cancelled":1}'))
    with pytest.raises(ValidationError):
        check_reply("DELETE", "/v2/messages", Reply(200, JSON, body))


def test_a_reply_of_another_content_type_is_noticed():
    with pytest.raises(AssertionError, match="gave ''"):
        check_reply("DELETE", "/v2/messages", Reply(200, {}, b'{"cancelled":1}'))


async def test_it_is_served_without_a_token(server):
    served = (await server.using(None).get("/openapi.json")).json()
    assert served["paths"] == description()["paths"]
    assert served["servers"] == [{"url": server.url}]
