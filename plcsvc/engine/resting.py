"""Outputs that a block had Off or in Manual, so that giving them to another starts nothing."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

from plcsvc.engine.address import node_of
from plcsvc.engine.context import Retained
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.mode import Mode

_LEFT = "resting_outputs"  # the retained key for resting outputs that no block drives any more


class RestingOutputs:
    """The outputs that were Off or in Manual, as noted just before blocks are installed."""

    def __init__(
        self,
        retained: Retained,
        devices: Collection[str],
        kinds: Iterable[type[BlockDefinition[Any]]],
    ) -> None:
        self._retained = retained
        self._by_place: dict[str, tuple[Mode, str]] = {}  # the mode, and the key of its block
        self.by_key: dict[str, Mode] = {}
        self._owned: set[tuple[str, str]] = set()
        with suppress(LookupError, TypeError, ValueError, AttributeError):
            for place, mode in (retained.get(_LEFT) or {}).items():
                self._by_place[place] = Mode(mode), ""
        for kind in kinds:
            for key in retained.keys_under(f"{kind.table}/"):
                with suppress(LookupError, TypeError, ValueError):
                    self._enter(key, *kind.stored_outputs(retained.get(key)))
        # A device that has been given another name is known only by its nodes.
        self._by_node = {
            node_of(place): found
            for place, found in self._by_place.items()
            if place.partition(" ")[0] not in devices
        }

    def _enter(self, key: str, places: Collection[str], mode: Mode) -> None:
        self._owned |= {(key, place) for place in places}
        if mode < Mode.AUTO:
            self.by_key[key] = mode
            self._by_place |= dict.fromkeys(places, (mode, key))

    def mode_for(self, key: str, places: Iterable[str]) -> Mode | None:
        """Return the mode in which a block must wait, if it has taken over a resting output."""
        new = [place for place in places if (key, place) not in self._owned]
        found = (self._by_place.get(p) or self._by_node.get(node_of(p)) for p in new)
        return min((each[0] for each in found if each and each[1] != key), default=None)

    def remember(self, driven: Iterable[str]) -> None:
        """Retain the outputs that no block drives now, in case a later block takes them."""
        places = set(driven)
        renamed = {node_of(place) for place in places} & self._by_node.keys()
        left = {
            place: mode.value
            for place, (mode, _) in self._by_place.items()
            if place not in places and node_of(place) not in renamed
        }
        self._retained.put(_LEFT, left or None)
