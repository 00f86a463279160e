import click

from hookstash.cli.client import Client, Refused, with_client
from hookstash.cli.output import json_option, local_time, print_json
from hookstash.core.durations import parse_duration
from hookstash.core.errors import SetupError


@click.command("advance")
@click.argument("duration")
@json_option
@with_client
def command(client: Client, duration: str, as_json: bool) -> None:
    """Move the clock of `hookstash dev` ahead, by 30m or 3d, delivering what comes due."""
    parse_duration(duration, "duration")
    try:
        result = client.call("POST", "/ext/v1/dev/advance", {"by": duration}, timeout=None)
    except Refused as error:
        if error.status != 404:
            raise
        raise SetupError(f"{client.url} is not `hookstash dev`, so its clock cannot move") from None
    if as_json:
        print_json(result)
    else:
        click.echo(f"The server's clock is at {local_time(result['now'])}.")
