"""A device on stock asyncua that notes every write, and can refuse or clamp: URL LOG

Its nodes are `ns=2;s=NAME`. An output above `RefuseAbove` is refused, and one above `ClampAbove`
is clamped. Each line of the log has a node and the value that it was sent.
"""

import asyncio
import math
import sys
from pathlib import Path

from asyncua import Server, ua

INPUTS = {"T": 20.0, "T2": 50.0, "T3": 20.0, "Trip": 0.0}
OUTPUTS = {"U": 0.0, "U2": 0.0, "U3": 0.0, "Relay": False}
SETTINGS = {"RefuseAbove": math.inf, "ClampAbove": math.inf}


async def main(url, log):
    server = Server()
    await server.init()
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    index, nodes = await server.register_namespace("urn:hostile"), {}
    for name, value in (INPUTS | OUTPUTS | SETTINGS).items():
        nodes[name] = await server.nodes.objects.add_variable(ua.NodeId(name, index), name, value)
        await nodes[name].set_writable()
    service = server.iserver.attribute_service
    stock = service.write

    async def write_one(item, *arguments, **options):
        name, value, code = item.NodeId.Identifier, item.Value.Value.Value, None
        if name in OUTPUTS:
            print(name, float(value), file=log)
            if value > await nodes["RefuseAbove"].read_value():
                return ua.StatusCode(ua.StatusCodes.BadOutOfRange)
            if value > (ceiling := await nodes["ClampAbove"].read_value()):
                item.Value, code = ua.DataValue(ceiling), ua.StatusCode(ua.StatusCodes.GoodClamped)
        (result,) = await stock(ua.WriteParameters([item]), *arguments, **options)
        return code or result

    async def write(request, *arguments, **options):
        return [await write_one(item, *arguments, **options) for item in request.NodesToWrite]

    service.write = write
    async with server:
        print("is serving", flush=True)
        await asyncio.Future()


with Path(sys.argv[2]).open("a", buffering=1) as file:
    asyncio.run(main(sys.argv[1], file))
