"""`plcsvc browse`: what a device has, as a controller file spells it. It writes nothing."""

import json
import math
from typing import Annotated, Any

import typer

from plcsvc.cli.shell import Json, UserName
from plcsvc.core.emulator_names import RESERVED_NAMES
from plcsvc.core.errors import BadInput, Failure, printable

_KEYS = "node", "index", "member", "byte_order", "range", "unit"  # those of a controller file


def browse(
    url: Annotated[
        str, typer.Argument(metavar="URL", help="The device's endpoint, OPC UA or Modbus.")
    ],
    node: Annotated[
        str | None,
        typer.Argument(
            metavar="[NODE]", help="An OPC UA node to start from, or the Modbus node to read."
        ),
    ] = None,
    user: UserName = None,
    as_json: Json = False,
    everything: Annotated[
        bool, typer.Option("--all", help="List the emulator's settings too, as --json does.")
    ] = False,
    unit_id: Annotated[
        int | None, typer.Option(metavar="N", help="Modbus: the unit's address.")
    ] = None,
    byte_order: Annotated[
        str | None, typer.Option(metavar="ABCD", help="Modbus: the order of the bytes.")
    ] = None,
    baud: Annotated[
        int | None, typer.Option(metavar="N", help="Modbus: the serial line's speed.")
    ] = None,
    parity: Annotated[str | None, typer.Option(metavar="N|E|O", help="Modbus: its parity.")] = None,
    stop_bits: Annotated[
        int | None, typer.Option(metavar="1|2", help="Modbus: its stop bits.")
    ] = None,
    echo: Annotated[
        bool, typer.Option("--echo", help="Modbus: the adapter repeats each request.")
    ] = False,
) -> None:
    """List an OPC UA device's nodes, or read a Modbus node. Each is ready to paste into a file."""
    import asyncio

    from plcsvc.host.logs import quieten_libraries

    quieten_libraries()
    if url.strip().lower().startswith("modbus"):
        options = {"unit_id": unit_id, "byte_order": byte_order, "baud": baud, "parity": parity}
        options |= {"stop_bits": stop_bits, "echo": echo or None}
        given = {key: value for key, value in options.items() if value is not None}
        rows, note = asyncio.run(_modbus({"endpoint": url, **given}, node))
    else:
        rows, note = asyncio.run(_opcua(url, node, user))
    for row in rows:  # JSON has no NaN.
        if isinstance(row["value"], float) and not math.isfinite(row["value"]):
            row["value"] = str(row["value"])
    if as_json:
        print(json.dumps({"nodes": rows, "note": note}, indent=2))
        return
    signals = rows if everything or node else [row for row in rows if not _is_a_setting(row)]
    for row in signals:
        print(_line_to_paste(row))
    if left_out := len(rows) - len(signals):
        print(f"# The emulator has {left_out} more nodes, for its settings. --all lists them.")
    if note:
        print(f"# {note}")


def _line_to_paste(row: dict[str, Any]) -> str:
    """Return the node's keys as TOML, and the rest as a comment."""
    keys = {key: value for key, value in row.items() if key in _KEYS and value != ""}
    pasted = ", ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()
    )
    value = f"{row['value']:.7g}" if isinstance(row["value"], float) else row["value"]
    shown = "no value" if value is None else value
    about = row["type"], "writable" * row["writable"], shown, row["quality"].removeprefix("Good")
    start = f"{pasted}  # {row['path']}: ".replace("# : ", "# ")
    return printable(start + ", ".join(str(each) for each in about if each != ""))


def _is_a_setting(row: dict[str, Any]) -> bool:
    """Tell whether a node is the emulator's own, which the real plant would not have."""
    from plcsvc.drivers.opcua.plant_clock import EMULATOR

    namespace, _, tag = row["node"].partition(";s=")
    unit, _, rest = tag.partition(".")
    is_own = unit == "Sim" or rest.partition(".")[0] in RESERVED_NAMES
    return namespace == f"nsu={EMULATOR}" and is_own


async def _opcua(url: str, node: str | None, user: str | None) -> tuple[list[dict[str, Any]], str]:
    from plcsvc.cli.remote import credentials_of
    from plcsvc.host.endpoint import check_endpoint
    from plcsvc.ua.browse import MOST_NODES, list_variables
    from plcsvc.ua.client import Connection
    from plcsvc.ua.nodeid import NodeId

    try:
        endpoint, start = check_endpoint(url), NodeId.parse(node) if node else None
    except ValueError as error:
        raise BadInput(str(error)) from None
    async with Connection(endpoint, 5.0, credentials_of(user)) as link:
        found, cut_short = await list_variables(link, start)
    rows = [each.keys | {k: v for k, v in each._asdict().items() if k != "keys"} for each in found]
    if cut_short:
        return (
            rows,
            f"There are more than {MOST_NODES} nodes. Give a folder's node to see the rest.",
        )
    return rows, "" if rows else "There is no variable here."


async def _modbus(keys: dict[str, Any], text: str | None) -> tuple[list[dict[str, Any]], str]:
    from typing import get_args

    from pydantic import ValidationError

    from plcsvc.core.settings import explain
    from plcsvc.drivers.modbus import protocol
    from plcsvc.drivers.modbus.line import LineUnit
    from plcsvc.drivers.modbus.nodes import WRITABLE_TABLES, ByteOrder, ModbusNode
    from plcsvc.drivers.modbus.settings import ModbusSettings
    from plcsvc.drivers.modbus.wire import NoAnswer

    if not text:
        raise BadInput(
            'a Modbus device cannot list what it has; give a node such as "holding:0:int16"'
        )
    try:
        settings = ModbusSettings.model_validate(keys | {"timeout": 2})
        node = ModbusNode.parse(text)
    except ValidationError as error:
        key, message = explain(error)[0]
        raise BadInput(
            message if key == "endpoint" else f"--{key.replace('_', '-')}: {message}"
        ) from None
    except ValueError as error:
        raise BadInput(str(error)) from None
    unit, where = LineUnit(settings), f"{settings.endpoint} unit {settings.unit_id}"
    request = protocol.read_request(node.table, node.address, node.end - node.address)
    try:
        data = request.data_in(await unit.ask(request))
    except NoAnswer as error:
        remedy = "did not answer; check --unit-id, and on a serial line --baud and --parity"
        raise Failure(f"{where} {str(error) or remedy}") from None
    except protocol.Refused as refusal:
        remedy = node.convention() or "addresses count from 0 here, and often from 1 in manuals"
        hint = f"; {remedy}" * (refusal.code == protocol.BAD_ADDRESS)
        raise Failure(f"{where} refused to read {node} ({refusal}){hint}") from None
    finally:
        unit.leave()
    unsure = len(data) > 2 and bool(node.type) and "byte_order" not in keys
    rows = [
        {"node": str(node)}
        | ({"byte_order": order} if unsure or "byte_order" in keys else {})
        | {"path": "", "type": node.type or "bit", "writable": node.table in WRITABLE_TABLES}
        | {"value": node.decode(data, node.address, order), "quality": "Good"}
        for order in (get_args(ByteOrder) if unsure else [settings.byte_order])
    ]
    return rows, "Take the byte order whose value the device itself shows." * unsure
