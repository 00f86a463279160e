from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from msgspec.structs import replace

from hookstash.cli.settings import SERVER_FLAGS, with_settings
from hookstash.core.settings import Settings
from hookstash.core.tenants import DEV_USER
from hookstash.node import Node
from hookstash.server.credentials import CURRENT, NEXT, TOKEN, seed_dev_users
from hookstash.server.logs import configure_logs
from hookstash.server.process import run_until_signalled
from hookstash.server.running import running_node


@click.command("dev")
@with_settings(*SERVER_FLAGS)
def command(settings: Settings) -> None:
    """Run a server for development, with QStash's published dev credentials."""
    configure_logs(settings.log)
    with ExitStack() as stack:
        if settings.database.url is None:
            folder = stack.enter_context(TemporaryDirectory(prefix="hookstash-"))
            database = replace(settings.database, url=str(Path(folder, "dev.db")))
            settings = replace(settings, database=database)
        run_until_signalled(running_node(settings, seed_dev_users, dev=True), _announce)


def _announce(node: Node) -> None:
    click.echo(f"QSTASH_URL={node.public_url}\n{TOKEN}={DEV_USER.token}")
    click.echo(f"{CURRENT}={DEV_USER.keys.current}\n{NEXT}={DEV_USER.keys.next}")
