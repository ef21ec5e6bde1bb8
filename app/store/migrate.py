"""Bring the schema up to date. Safe when several processes start at once."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock

from app.errors import StartupError
from app.store.database import Database, lock

_MIGRATIONS = Path(__file__).with_name("migrations")


def migrate(database: Database) -> None:
    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    with _creating_the_file(database):
        current = stored_revision(database)
        if current is not None and current not in known:
            raise StartupError(
                f"The database has schema {current}, which a newer hetgp wrote. Upgrade hetgp."
            )
        if current != known[0]:  # the newest. A full disk may take no write at all
            with database.write() as connection:
                lock(connection, "migrations")
                config.attributes["connection"] = connection
                command.upgrade(config, "head")


def stored_revision(database: Database) -> str | None:
    with database.read() as connection:
        return MigrationContext.configure(connection).get_current_revision()


def _creating_the_file(database: Database) -> AbstractContextManager[object]:
    """SQLite does not wait its turn when two processes switch a new file to WAL together."""
    if database.file is None:
        return nullcontext()
    database.file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    return FileLock(f"{database.file}.migration-lock")
