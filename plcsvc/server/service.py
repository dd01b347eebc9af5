"""The controller service: an OPC UA server in front of the scan process."""

from contextlib import AsyncExitStack

from plcsvc.config.document import Document
from plcsvc.config.listen import require_free
from plcsvc.config.plc import PlcFile
from plcsvc.runtime.store import Store
from plcsvc.runtime.supervisor import Supervisor


async def serve(document: Document, settings: PlcFile) -> None:
    endpoint = settings.opcua.endpoint
    remedy = f"change opcua.endpoint in {document.path}"
    require_free(endpoint, remedy)
    store = Store(document.resolve(settings.plc.state_dir))
    async with AsyncExitStack() as stack:
        stack.callback(store.close)
        store.open()
        scan = await stack.enter_async_context(Supervisor(document, store))
        from plcsvc.ua.server import TagServer  # loads while the scan process does

        await scan.load()
        server = TagServer("plcsvc", endpoint, scan)
        async with server.serving(remedy):
            await scan.run(server.notify)
