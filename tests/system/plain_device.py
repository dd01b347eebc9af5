"""A device on stock asyncua that knows nothing of plcsvc: numeric ids and its own types.

Node 1 (Float) follows node 2 (Float). Element 1 of array 3 follows element 2 of array 4 (Int16).
Node 5, read-only, follows node 1; node 6 is text, and node 7 counts
[reads, writes, writes of node 2].
"""

import asyncio
import sys

from asyncua import Server, ua
from asyncua.common.callback import CallbackType


async def main(url, spare_namespaces):
    server = Server()
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    for spare in range(int(spare_namespaces)):
        await server.register_namespace(f"urn:spare:{spare}")
    index = await server.register_namespace("urn:acme")
    nodes = {}
    for number, value, kind in [
        (1, 25.0, "Float"),
        (2, 25.0, "Float"),
        (3, [0.0, 0.0], "Double"),
        (4, [7, 8, 0], "Int16"),
        (5, 0.0, "Double"),
        (6, "text", "String"),
        (7, [0, 0, 0], "Int64"),
    ]:
        variant = ua.Variant(value, ua.VariantType[kind])
        nodes[number] = await server.nodes.objects.add_variable(
            ua.NodeId(number, index), f"{index}:n{number}", variant
        )
        await nodes[number].set_writable(number != 5)

    counts = [0, 0, 0]

    def count_read(event, _):
        first = event.request_params.NodesToRead[0]
        if event.is_external and first.AttributeId == ua.AttributeIds.Value:
            counts[0] += first.NodeId.NamespaceIndex == index and first.NodeId.Identifier != 7

    def count_write(event, _):
        if event.is_external:
            counts[1] += 1
            counts[2] += any(w.NodeId.Identifier == 2 for w in event.request_params.NodesToWrite)

    server.subscribe_server_callback(CallbackType.PreRead, count_read)
    server.subscribe_server_callback(CallbackType.PreWrite, count_write)
    async with server:
        print("is serving", flush=True)
        y, z = 25.0, 0.0
        while True:
            await asyncio.sleep(0.02)
            y += 0.05 * (await nodes[2].read_value() - y)
            z += 0.05 * ((await nodes[4].read_value())[2] / 10 - z)
            await nodes[1].write_value(y, ua.VariantType.Float)
            await nodes[5].write_value(y, ua.VariantType.Double)
            await nodes[3].write_value([-1.0, z], ua.VariantType.Double)
            await nodes[7].write_value(list(counts), ua.VariantType.Int64)


asyncio.run(main(*sys.argv[1:]))
