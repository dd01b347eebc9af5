"""Checks that the blocks and the devices of one controller file fit together."""

from collections.abc import Hashable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from plcsvc.core.errors import quote, suggest
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.engine.definition import BlockDefinition

Blocks = Mapping[str, BlockDefinition[Any]]


def check_signals(blocks: Blocks, devices: Mapping[str, DriverDefinition[Any]]) -> None:
    """Reject a node that its device's driver does not understand, or that two outputs share."""
    owners: dict[Hashable, tuple[str, str]] = {}  # the key that drives each place, and its device
    for block in (*devices.values(), *(each for each in blocks.values() if each.table != "device")):
        writes = dict(block.writes())
        for key, address in block.nodes():
            if address.device not in devices:
                remedy = suggest(address.device, devices)
                block.reject(
                    (*key, "device"), f"there is no device {quote(address.device)}; {remedy}"
                )
            driver = devices[address.device]
            try:
                places = driver.locate(address, key in writes)
            except ValueError as error:
                block.reject((*key, "node"), str(error))
            for given in address.protocol_keys:
                if not isinstance(given, driver.protocol_keys):
                    name = min(given.model_fields_set)
                    why = f"the protocol of device {driver.name} has no `{name}`"
                    block.reject((*key, name), f"{why}; remove it, or choose another `device`")
            owner = ".".join(map(str, (block.table, block.name, *key)))
            for place in places if key in writes else ():
                first, device = owners.setdefault(place, (owner, address.device))
                if first != owner:
                    clash = f"{first} drives {address} too"
                    if device != address.device:
                        clash += f", since {device} and {address.device} are one device"
                    block.reject(key, f"{clash}; give each output one owner")


def connect_ports(blocks: Blocks) -> None:
    """Tell each block who sends to it. Every port must lead to an inlet, and never in a circle."""
    for block in blocks.values():
        for key, (name, inlet) in block.targets():
            if name not in blocks or inlet not in blocks[name].inlets:
                able = {each.name: each.noun for each in blocks.values() if inlet in each.inlets}
                noun = next(iter(able.values()), "block")
                block.reject(key, f"there is no {noun} {quote(name)}; {suggest(name, able)}")
            blocks[name].senders.setdefault(inlet, []).append(block.name)
    leads = {name: {to.block: key for key, to in each.targets()} for name, each in blocks.items()}
    try:
        TopologicalSorter(leads).prepare()
    except CycleError as error:
        first, second, *_ = cycle = error.args[1][::-1]
        problem = f"{' → '.join(cycle)} is a cycle; one must drive a device"
        blocks[first].reject(leads[first][second], problem)
