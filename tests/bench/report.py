"""Rows of figures. `samples` is one value for each round, or a single number."""

import math
import statistics
from dataclasses import dataclass

import click


@dataclass(frozen=True)
class Target:
    text: str
    low: float = -math.inf
    high: float = math.inf


def at_least(value):
    return Target(f"at least {value:g}", low=value)


def at_most(value):
    return Target(f"at most {value:g}", high=value)


def heading(text):
    click.secho(f"\n{text}", bold=True)


def note(text):
    click.echo(f"  {text}")


def row(label, samples, unit, *targets):
    samples = _listed(samples)
    median = statistics.median(samples)
    spread = f"({_number(min(samples))} to {_number(max(samples))})" if samples[1:] else ""
    verdicts = "; ".join(
        f"{target.text}: {'met' if target.low <= median <= target.high else 'MISSED'}"
        for target in targets
    )
    note(f"{label:<50}{_number(median):>9} {unit:<6} {spread:<22}{verdicts}".rstrip())


def ratio(label, samples, baseline, *targets):
    """Divides round by round, so that a machine whose speed drifts affects both sides alike."""
    pairs = zip(_listed(samples), _listed(baseline), strict=True)
    row(label, [sample / base for sample, base in pairs], "×", *targets)


def percentile(values, percent):
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def _listed(samples):
    return [samples] if isinstance(samples, int | float) else list(samples)


def _number(value):
    return f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2}f}"
