"""A Prefect server on a socket that its parent has bound: `python -m ... DESCRIPTOR temporary|lasting`."""

import asyncio
import gc
import socket
import sys


async def _create_tables() -> None:
    """A database that will never be upgraded needs none of the migrations, which take many seconds."""
    from prefect.server.database import provide_database_interface
    from sqlalchemy.schema import CreateIndex, CreateTable

    database = provide_database_interface()
    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:
                if index.unique:
                    await connection.execute(CreateIndex(index, if_not_exists=True))


async def _serve(listener: socket.socket, temporary: bool) -> None:
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=temporary)
    if temporary:
        await _create_tables()
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, log_level="error", access_log=False, timeout_graceful_shutdown=2)
    await uvicorn.Server(config).serve([listener])


if __name__ == "__main__":
    gc.disable()  # importing makes many objects and little garbage
    asyncio.run(_serve(socket.socket(fileno=int(sys.argv[1])), sys.argv[2] == "temporary"))
