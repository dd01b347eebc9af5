"""Alarms as conditions (OPC 10000-9): the fields that their events and their nodes have."""

import secrets
import time
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from asyncua import ua

from plcsvc.core.alarm_state import AlarmState
from plcsvc.ua.nodes import Ids, node_id, tag_id
from plcsvc.ua.server.events import Event
from plcsvc.ua.server.wire import make
from plcsvc.ua.status import status

SEVERITIES = (250, 500, 750, 950)  # by priority
METHODS_OF_A_CONDITION = (
    *("Acknowledge", "AddComment", "Enable", "Disable"),
    *(f"ShelvingState/{name}" for name in ("TimedShelve", "OneShotShelve", "Unshelve")),
)
_REMEMBERED = 10  # EventIds of one alarm


class EventIds:
    """Those by which a client may name an alarm. One that comes again must be seen again."""

    def __init__(self) -> None:
        self._issued: dict[str, tuple[float, list[str]]] = {}

    def note(self, alarm: AlarmState) -> None:
        since, earlier = self._issued.get(alarm.name, (alarm.since, []))
        earlier = earlier[1 - _REMEMBERED :] if since == alarm.since else []
        self._issued[alarm.name] = alarm.since, [*earlier, alarm.event_id]

    def names(self, alarm: AlarmState, event_id: bytes | None) -> bool:
        _, issued = self._issued.get(alarm.name, (0.0, []))
        return (event_id or b"").hex() in (alarm.event_id, *issued)


@lru_cache(256)  # A browser asks for the fields of one alarm many times over.
def event_of(alarm: AlarmState) -> Event:
    severity = make(ua.Variant, SEVERITIES[alarm.priority], ua.VariantType.UInt16)
    changed, hidden = _moment(alarm.time), bool(alarm.cause and alarm.active) or alarm.suppressed
    shelving = ("OneShot" if alarm.one_shot else "Timed") + "Shelved"
    shelving = shelving if alarm.shelved_for else "Unshelved"
    fields: dict[str, Any] = {
        "": tag_id(alarm.name),
        "EventId": bytes.fromhex(alarm.event_id),
        "ReceiveTime": changed,
        "SourceNode": tag_id(alarm.source),
        "SourceName": alarm.source,
        "InputNode": tag_id(f"{alarm.source}.{alarm.input}"),
        "ConditionName": alarm.kind,
        "ConditionClassId": node_id(Ids.ProcessConditionClassType),
        "ConditionClassName": ua.LocalizedText("Process"),
        "BranchId": node_id(0),
        "Severity": severity,
        "LastSeverity": severity,
        "Retain": alarm.stands,
        "Quality": status(alarm.quality),
        "Comment": ua.LocalizedText(alarm.comment),
        **{f"{name}/SourceTimestamp": changed for name in ("LastSeverity", "Quality", "Comment")},
        "ClientUserId": alarm.user or alarm.commenter,
        **_two_state("EnabledState", True, "Enabled", "Disabled"),
        **_two_state("ActiveState", alarm.active, "Active", "Inactive"),
        "ActiveState/TransitionTime": _moment(alarm.since) if alarm.active else None,
        **_two_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        **_two_state("SuppressedState", hidden, "Suppressed", "Unsuppressed"),
        "SuppressedOrShelved": hidden or bool(alarm.shelved_for),
        "MaxTimeShelved": alarm.max_shelve * 1000,
        "ShelvingState/CurrentState": ua.LocalizedText(shelving),
        "ShelvingState/CurrentState/Id": node_id(
            getattr(Ids, f"ShelvedStateMachineType_{shelving}")
        ),
        "ShelvingState/UnshelveTime": alarm.shelved_for * 1000,
    }
    kind, own = _of_its_type(alarm)
    return new_event(kind, alarm.message, alarm.time, fields | own)


def new_event(kind: int, message: str, when: float, fields: dict[str, Any] | None = None) -> Event:
    base = {
        "EventId": secrets.token_bytes(16),
        "EventType": node_id(kind),
        "SourceNode": node_id(Ids.Server),
        "SourceName": "Server",
        "Time": _moment(when),
        "ReceiveTime": _moment(time.time()),
        "Message": ua.LocalizedText(message),
        "Severity": make(ua.Variant, 1, ua.VariantType.UInt16),
    }
    return {path: ua.Variant(value) for path, value in (base | (fields or {})).items()}


def event_type(alarm: AlarmState) -> int:
    if alarm.limit is None:
        return Ids.OffNormalAlarmType
    is_deviation = alarm.kind == "Deviation"
    return Ids.NonExclusiveDeviationAlarmType if is_deviation else Ids.NonExclusiveLevelAlarmType


def _of_its_type(alarm: AlarmState) -> tuple[int, dict[str, Any]]:
    kind, limit = event_type(alarm), alarm.limit
    if limit is None:
        return kind, {"NormalState": node_id(0)}
    if kind == Ids.NonExclusiveLevelAlarmType:
        return kind, _limit(alarm.kind, limit, alarm.active)
    branch = f"{alarm.source}.{alarm.input}".removesuffix(".PV")
    return kind, {
        **_limit("High", limit, alarm.active and not alarm.below),
        **_limit("Low", -limit, alarm.active and alarm.below),
        "SetpointNode": tag_id(f"{branch}.{'WorkingSP' if branch == alarm.source else 'SP'}"),
    }


def _limit(name: str, limit: float, active: bool) -> dict[str, Any]:
    state = _two_state(f"{name}State", active, f"{name} active", f"{name} inactive")
    return {f"{name}Limit": float(limit), **state}


def _two_state(name: str, holds: bool, yes: str, no: str) -> dict[str, Any]:
    return {name: ua.LocalizedText(yes if holds else no), f"{name}/Id": holds}


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
