"""What a test gets to look at, and how each is read from the API's JSON."""

import json
from base64 import b64decode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias

from hookstash.remote import HeaderView

Duration: TypeAlias = str | float | timedelta  # "3d", seconds, or a timedelta
Wire: TypeAlias = Mapping[str, Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, kw_only=True)
class _Payload:
    method: str
    headers: Mapping[str, str]
    body: bytes

    def json(self) -> Any:
        """The body, parsed."""
        return json.loads(self.body)


@dataclass(frozen=True, kw_only=True)
class Message(_Payload):
    """A published message, and how far it has come."""

    id: str
    url: str
    labels: tuple[str, ...]
    queue: str | None
    schedule_id: str | None
    created_at: datetime
    not_before: datetime
    state: str  # its latest log state, such as CREATED, RETRY, DELIVERED or FAILED
    attempts: int
    errors: tuple[str, ...]  # why each failed attempt failed


@dataclass(frozen=True, kw_only=True)
class DeadLetter(_Payload):
    """A message that has failed for good, with the last answer that it got."""

    dlq_id: str
    message_id: str
    url: str
    labels: tuple[str, ...]
    response_status: int  # 0 if there was no answer
    response_body: bytes


@dataclass(frozen=True, kw_only=True)
class Request(_Payload):
    """What an inbox has received."""

    time: datetime
    target: str  # path and query
    signature_valid: bool


@dataclass(frozen=True)
class Reply:
    """An inbox's answer, for when a status is not enough. `delay` passes in real time."""

    status: int = 200
    body: str | bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)
    delay: Duration = 0


@dataclass(frozen=True, kw_only=True)
class WorkflowStep:
    name: str
    type: str  # such as Initial, Run, SleepFor or Call
    state: str  # such as STEP_SUCCESS
    output: str | None

    def json(self) -> Any:
        """The output, parsed. None if there is none."""
        return json.loads(self.output) if self.output else None


@dataclass(frozen=True, kw_only=True)
class WorkflowRun:
    id: str
    url: str
    state: str  # RUN_STARTED, RUN_SUCCESS, RUN_FAILED or RUN_CANCELED
    labels: tuple[str, ...]
    created_at: datetime
    steps: tuple[WorkflowStep, ...]  # the first, `init`, has the payload as its output
    errors: tuple[str, ...]  # why each failed attempt failed
    response: str | None  # what the workflow's function returned
    dlq_id: str | None

    def json(self) -> Any:
        """The response, parsed. None if there is none."""
        return json.loads(self.response) if self.response else None


def moment(ms: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=ms)


def _bytes(wire: Wire, name: str) -> bytes:
    return b64decode(wire.get(f"{name}Base64", "")) or str(wire.get(name, "")).encode()


def by_message(entries: Sequence[Wire]) -> list[list[Wire]]:
    groups: dict[str, list[Wire]] = {}
    for entry in entries:
        groups.setdefault(entry["messageId"], []).append(entry)
    return list(groups.values())


def read_message(entries: Sequence[Wire]) -> Message:
    """From its log entries, oldest first."""
    first = entries[0]
    return Message(
        id=first["messageId"],
        url=first["url"],
        method=first.get("method", "POST"),
        headers=HeaderView(first.get("header")),
        body=b64decode(first.get("body", "")),
        labels=tuple(first.get("labels", ())),
        queue=first.get("queueName"),
        schedule_id=first.get("scheduleId"),
        created_at=moment(first["time"]),
        not_before=moment(first.get("nextDeliveryTime", first["time"])),
        state=entries[-1]["state"],
        attempts=sum(entry["state"] == "ACTIVE" for entry in entries),
        errors=tuple(entry.get("error", "") for entry in entries if entry["state"] == "ERROR"),
    )


def read_dead_letter(wire: Wire) -> DeadLetter:
    return DeadLetter(
        dlq_id=wire["dlqId"],
        message_id=wire["messageId"],
        url=wire["url"],
        method=wire["method"],
        headers=HeaderView(wire.get("header")),
        body=_bytes(wire, "body"),
        labels=tuple(wire.get("labels", ())),
        response_status=wire["responseStatus"],
        response_body=_bytes(wire, "responseBody"),
    )


def read_request(wire: Wire) -> Request:
    return Request(
        time=moment(wire["time"]),
        method=wire["method"],
        target=wire["target"],
        headers=HeaderView(wire["header"]),
        body=_bytes(wire, "body"),
        signature_valid=wire["signatureValid"],
    )


def read_run(wire: Wire) -> WorkflowRun:
    groups = wire["steps"]
    return WorkflowRun(
        id=wire["workflowRunId"],
        url=wire["workflowUrl"],
        state=wire["workflowState"],
        labels=tuple(wire.get("labels", ())),
        created_at=moment(wire["workflowRunCreatedAt"]),
        steps=tuple(
            WorkflowStep(
                name=step.get("stepName", ""),
                type=step.get("stepType", ""),
                state=step["state"],
                output=step.get("out"),
            )
            for group in groups
            if group["type"] != "next"  # a delivery that has not made a step yet
            for step in group["steps"]
        ),
        errors=tuple(
            failure["error"]
            for group in groups
            for step in group["steps"]
            for failure in step.get("errors", ())
        ),
        response=wire.get("workflowRunResponse"),
        dlq_id=wire.get("dlqId"),
    )
