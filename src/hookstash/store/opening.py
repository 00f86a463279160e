"""From settings to an open store. Whatever is refused is refused before anything is changed."""

import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from hookstash.core.clock import Clock
from hookstash.core.errors import SetupError, Unavailable
from hookstash.core.settings import Settings
from hookstash.core.vault import Vault
from hookstash.store.codec import Codec
from hookstash.store.driver import Driver, Reading
from hookstash.store.files import beside, server_lock, write_private
from hookstash.store.schema import applied_migrations, migrate, migrations
from hookstash.store.sqlite import SqliteDriver
from hookstash.store.store import Store

DEFAULT_DATABASE = "hookstash.db"
SECRET_KEY_VARIABLE = "HOOKSTASH_SECURITY_SECRET_KEY"

_KEY_AND_OFFSET = "SELECT data_key, clock_offset FROM head"
SET_DATA_KEY = "UPDATE head SET data_key = $1"


def sqlite_path(settings: Settings) -> Path | None:
    """None if the database is PostgreSQL."""
    url = settings.database.url or DEFAULT_DATABASE
    scheme, separator, _ = url.partition("://")
    if separator and scheme.lower() in ("postgres", "postgresql"):
        return None
    if separator or url == ":memory:":
        raise SetupError("the database must be a file's path or a postgresql:// URL")
    return Path(url).expanduser()


async def open_driver(settings: Settings, clock: Clock) -> Driver:
    path = sqlite_path(settings)
    if path:
        sqlite = SqliteDriver(path, settings.database.timeout)
        await sqlite.open()
        return sqlite
    try:
        from hookstash.store.postgres import PostgresDriver
    except ModuleNotFoundError:
        raise SetupError("PostgreSQL needs hookstash's extra: install it with [postgres]") from None
    postgres = PostgresDriver(str(settings.database.url), settings.database.timeout, clock)
    await postgres.open()
    return postgres


@asynccontextmanager
async def open_store(
    settings: Settings, clock: Clock | None = None, *, exclusive: bool = True
) -> AsyncIterator[Store]:
    """A server opens it `exclusive`ly. A command that works beside a running server does not."""
    clock = clock or Clock()
    path = sqlite_path(settings)
    if path is None and not settings.security.secret_key:
        raise SetupError(
            f"PostgreSQL needs {SECRET_KEY_VARIABLE}: 32 characters or more, the same on every node"
        )
    async with AsyncExitStack() as stack:
        if path:
            _create_private(path)
        driver = await open_driver(settings, clock)
        try:
            applied = await applied_migrations(driver)
            secret = await _check_secret_key(driver, settings, path, fresh=not applied)
            behind = applied != migrations().keys()
            if path and (exclusive or behind):
                stack.enter_context(server_lock(path))
            vault = await _prepare(driver, clock, secret or _make_secret_key(path), behind)
        except BaseException as error:
            await driver.rollback()
            await driver.close()
            if isinstance(error, Unavailable):
                raise SetupError(str(error)) from None
            raise
        store = Store(driver, Codec(vault, settings.security.encrypt_payloads), settings, clock)
        stack.push_async_callback(store.close)
        yield store


def _create_private(path: Path) -> None:
    # Messages often carry credentials. SQLite gives its other files the same mode.
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(mode=0o600)
    except OSError as error:
        raise SetupError(f"cannot create {path}: {error.strerror}") from None


async def _check_secret_key(
    driver: Driver, settings: Settings, path: Path | None, fresh: bool
) -> str | None:
    """The secret key, known to fit. None if there is none and the database needs none yet."""
    secret: str | None = settings.security.secret_key
    if not secret and path:
        try:
            secret = beside(path, "key").read_text(encoding="utf-8-sig").strip()
        except FileNotFoundError:
            if not fresh:
                raise SetupError(
                    f"the database's secret key is missing: put back {beside(path, 'key')}, "
                    f"or set {SECRET_KEY_VARIABLE}"
                ) from None
        except (OSError, ValueError) as error:
            raise SetupError(f"cannot read {beside(path, 'key')}: {error}") from None
    if not fresh:
        async with driver.read() as reader:
            await read_data_key(reader, secret or "")
    return secret


def _make_secret_key(path: Path | None) -> str:
    assert path
    secret = secrets.token_urlsafe(32)
    write_private(beside(path, "key"), secret + "\n")
    return secret


async def read_data_key(session: Reading, secret: str) -> str | None:
    """Data is sealed with a key of its own, so that changing the secret key rewrites one value."""
    [(sealed, _)] = await session.fetch(_KEY_AND_OFFSET)
    try:
        return None if sealed is None else Vault(secret).open(sealed).decode()
    except SetupError:
        raise SetupError(
            "the secret key is not the one that this database was set up with: "
            f"check {SECRET_KEY_VARIABLE}, or the .key file beside a SQLite database"
        ) from None


async def _prepare(driver: Driver, clock: Clock, secret: str, behind: bool) -> Vault:
    session = await driver.begin()
    if behind:
        await migrate(session)
    data_key = await read_data_key(session, secret)
    if data_key is None:
        data_key = secrets.token_urlsafe(32)
        await session.execute(SET_DATA_KEY, Vault(secret).seal(data_key.encode()))
    [(_, clock.offset)] = await session.fetch(_KEY_AND_OFFSET)
    await driver.commit(())
    return Vault(data_key)
