"""Whether OpenTelemetry is wanted. If not, nothing of it is loaded or called."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import structlog

if TYPE_CHECKING:
    from hookstash.telemetry.spans import Tracing

_SWITCHES = (
    "OTEL_EXPORTER_OTLP_ENDPOINT",
    "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT",
    "OTEL_TRACES_EXPORTER",
)

log = structlog.get_logger()


def start_tracing(environ: Mapping[str, str]) -> "Tracing | None":
    exporter = environ.get("OTEL_TRACES_EXPORTER", "").strip().lower() or "otlp"
    disabled = environ.get("OTEL_SDK_DISABLED", "").strip().lower() == "true"
    if disabled or exporter == "none" or not any(map(environ.get, _SWITCHES)):
        return None
    # Only warnings: these variables are often set for every program on a machine.
    protocols = ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "OTEL_EXPORTER_OTLP_PROTOCOL")
    protocol = next(filter(None, map(environ.get, protocols)), "http/protobuf")
    if exporter != "console" and (exporter, protocol) != ("otlp", "http/protobuf"):
        log.warning("traces are off: they go to the console, or by OTLP with http/protobuf")
        return None
    try:
        from hookstash.telemetry.spans import Tracing
    except ModuleNotFoundError:
        log.warning("traces are off: they need hookstash's extra, so install it with [otel]")
        return None
    return Tracing(to_console=exporter == "console")
