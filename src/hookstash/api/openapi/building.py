"""Short ways to write JSON Schemas and OpenAPI operations."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, TypeAlias

Schema: TypeAlias = dict[str, Any]

TEXT: Schema = {"type": "string"}
INTEGER: Schema = {"type": "integer"}
BOOLEAN: Schema = {"type": "boolean"}
ANYTHING: Schema = {}
OBJECT: Schema = {"type": "object"}
TIME: Schema = {"type": "integer", "description": "Unix time in milliseconds"}
BASE64: Schema = {"type": "string", "contentEncoding": "base64"}
NAME: Schema = {"type": "string", "pattern": "^[A-Za-z0-9._-]+$", "maxLength": 512}
DURATION: Schema = {"type": ["string", "number"], "description": "Such as 1m30s, or seconds"}
RAW: Schema = {"description": "Any bytes"}

_ERROR: Schema = {"type": "object", "required": ["error"], "properties": {"error": TEXT}}
_PATH_PARAMETERS = {
    "destination": "A URL, with its slashes and query as they are; a URL group; pool://name; "
    "or stream://name",
    "schedule": "A schedule's id. To create one, its destination, as for a publish",
}
_QUERY_KINDS = dict.fromkeys(("fromDate", "toDate", "workflowCreatedAt"), TIME) | {
    "count": INTEGER,
    "cursor": TEXT,
    "order": {"enum": ["latestFirst", "earliestFirst"]},
    "workflowUrlExactMatch": BOOLEAN,
}


def array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


def mapping(values: Schema) -> Schema:
    return {"type": "object", "additionalProperties": values}


def either(*schemas: Schema) -> Schema:
    return {"anyOf": list(schemas)}


def one_of(values: Iterable[str]) -> Schema:
    return {"type": "string", "enum": [str(value) for value in values]}


def each(schema: Schema, names: str) -> dict[str, Schema]:
    return dict.fromkeys(names.split(), schema)


def record(required: str = "", /, *groups: Mapping[str, Schema], **fields: Schema) -> Schema:
    """An object with these fields, of which `required` names those that are always there."""
    properties = {name: schema for group in (*groups, fields) for name, schema in group.items()}
    return {"type": "object", "properties": properties} | (
        {"required": required.split()} if required else {}
    )


HEADERS = mapping(array(TEXT))
NOTHING = record()


def filters(names: Collection[str]) -> dict[str, Schema]:
    """With paging. A filter may be repeated, and then matches any of its values."""
    return {
        name: _QUERY_KINDS.get(name, array(TEXT)) for name in [*sorted(names), "count", "cursor"]
    }


class Api(list[tuple[str, str, Schema]]):
    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}
        self.tag = ""

    def define(self, name: str, schema: Schema) -> Schema:
        self.schemas[name] = schema
        return {"$ref": f"#/components/schemas/{name}"}

    def add(
        self,
        route: str,
        summary: str,
        reply: Schema | str | None = NOTHING,
        status: str = "200",
        *,
        body: Schema | None = None,
        query: Mapping[str, Schema] | None = None,
        headers: Mapping[str, str] | None = None,
        public: bool = False,
    ) -> None:
        """`route` is methods and a path. `reply` is a schema for JSON, or else a media type."""
        *methods, path = route.split()
        parameters = [
            {"name": name, "in": "path", "required": True, "schema": TEXT}
            | ({"description": _PATH_PARAMETERS[name]} if name in _PATH_PARAMETERS else {})
            for name in re.findall(r"{(\w+)}", path)
        ]
        parameters += [{"name": n, "in": "query", "schema": s} for n, s in (query or {}).items()]
        parameters += [
            {"name": name, "in": "header", "description": text, "schema": TEXT}
            for name, text in (headers or {}).items()
        ]
        responses = {code: _response("Done", reply) for code in status.split()}
        responses["default"] = _response("Refused", _ERROR)
        operation: Schema = {"summary": summary, "tags": [self.tag], "responses": responses}
        if parameters:
            operation["parameters"] = parameters
        if body is not None:
            media = "application/octet-stream" if body is RAW else "application/json"
            content = {
                media: {"schema": {"type": "string", "format": "binary"} if body is RAW else body}
            }
            operation["requestBody"] = {"content": content}
        if public:
            operation["security"] = []
        self.extend((method, path, operation) for method in methods)


def _response(description: str, reply: Schema | str | None) -> Schema:
    if reply is None:
        return {"description": description}
    content = {reply: {}} if isinstance(reply, str) else {"application/json": {"schema": reply}}
    return {"description": description, "content": content}
