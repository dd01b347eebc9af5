"""Alarms as conditions (OPC 10000-9)."""

import secrets
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from plcsvc.ua.nodes import Ids, node_id, tag_id
from plcsvc.ua.server.events import Event
from plcsvc.ua.server.wire import make
from plcsvc.ua.source import AlarmState
from plcsvc.ua.status import status

SEVERITIES = (250, 500, 750, 950)  # by priority

_DEVIATION = Ids.NonExclusiveDeviationAlarmType


@dataclass
class Condition:
    alarm: AlarmState
    event: Event = field(default_factory=dict)
    event_ids: list[bytes] = field(default_factory=list)  # since the alarm last came
    comment: str = ""
    commenter: str = ""


class Conditions:
    def __init__(self) -> None:
        self.known: dict[str, Condition] = {}

    def retained(self) -> list[Event]:
        return [each.event for each in self.known.values() if each.event["Retain"].Value]

    def update(self, alarm: AlarmState) -> Event:
        if alarm.name not in self.known or self.known[alarm.name].alarm.since != alarm.since:
            self.known[alarm.name] = Condition(alarm)
        condition = self.known[alarm.name]
        condition.alarm = alarm
        source, kind = alarm.source, alarm.kind
        event_type = Ids.OffNormalAlarmType
        if alarm.limit is not None:
            event_type = _DEVIATION if kind == "Deviation" else Ids.NonExclusiveLevelAlarmType
        severity = make(ua.Variant, SEVERITIES[alarm.priority], ua.VariantType.UInt16)
        fields: dict[str, Any] = {
            "": tag_id(alarm.name),
            "SourceNode": tag_id(source),
            "SourceName": source,
            "InputNode": tag_id(f"{source}.{alarm.input}"),
            "ConditionName": kind,
            "ConditionClassId": node_id(Ids.ProcessConditionClassType),
            "ConditionClassName": ua.LocalizedText("Process"),
            "BranchId": node_id(0),
            "Severity": severity,
            "LastSeverity": severity,
            "Retain": alarm.active or not alarm.acknowledged,
            "Quality": status(alarm.quality),
            "Comment": ua.LocalizedText(condition.comment),
            "ClientUserId": condition.commenter,
            "SuppressedOrShelved": bool(alarm.cause),
            **_two_state("SuppressedState", bool(alarm.cause), "Suppressed", "Unsuppressed"),
            "ActiveState/TransitionTime": datetime.fromtimestamp(alarm.since, UTC),
            **_two_state("EnabledState", True, "Enabled", "Disabled"),
            **_two_state("ActiveState", alarm.active, "Active", "Inactive"),
            **_two_state("AckedState", alarm.acknowledged, "Acknowledged", "Unacknowledged"),
        }
        if kind == "Deviation" and alarm.limit is not None:
            fields |= {"HighLimit": alarm.limit, "LowLimit": -alarm.limit}
        elif alarm.limit is not None:
            fields[f"{kind}Limit"] = alarm.limit
            fields |= _two_state(f"{kind}State", alarm.active, f"{kind} active", f"{kind} inactive")
        if not alarm.active:
            del fields["ActiveState/TransitionTime"]
        condition.event = new_event(event_type, alarm.message, alarm.time, fields)
        condition.event_ids = [*condition.event_ids[-9:], condition.event["EventId"].Value]
        return condition.event


def new_event(kind: int, message: str, when: float, fields: dict[str, Any] | None = None) -> Event:
    base = {
        "EventId": secrets.token_bytes(16),
        "EventType": node_id(kind),
        "SourceNode": node_id(Ids.Server),
        "SourceName": "Server",
        "Time": datetime.fromtimestamp(when, UTC),
        "ReceiveTime": datetime.fromtimestamp(time.time(), UTC),
        "Message": ua.LocalizedText(message),
        "Severity": make(ua.Variant, 1, ua.VariantType.UInt16),
    }
    return {path: ua.Variant(value) for path, value in (base | (fields or {})).items()}


def _two_state(name: str, holds: bool, yes: str, no: str) -> dict[str, Any]:
    return {name: ua.LocalizedText(yes if holds else no), f"{name}/Id": holds}
