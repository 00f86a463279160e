import click

from hookstash.cli.settings import SERVER_FLAGS, with_settings
from hookstash.config import show_settings
from hookstash.core.settings import Settings


@click.command("config")
@with_settings(*SERVER_FLAGS, "deliver")
def command(settings: Settings) -> None:
    """Print the settings in effect, with secrets masked."""
    click.echo(show_settings(settings), nl=False)
