"""Alembic's entry point. `bridge migrate` supplies the connection, in one open transaction."""

from alembic import context

context.configure(connection=context.config.attributes["connection"])
with context.begin_transaction():
    context.run_migrations()
