"""A valid request for each service, from which the fuzzer sets out."""

from datetime import UTC, datetime

from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary

SUBSCRIPTION = 0xA5A5A5A5  # The fuzzer puts its subscription's number in place of this.

Ids = ua.ObjectIds
PV, SP, ALARM = (ua.NodeId(f"L1.{name}", 2) for name in ("PV", "SP", "Alarms.High"))
SERVER, BOTH = ua.NodeId(Ids.Server), ua.TimestampsToReturn.Both
TIMES = datetime(2020, 1, 1, tzinfo=UTC), datetime(2090, 1, 1, tzinfo=UTC)


def field(name: str) -> ua.SimpleAttributeOperand:
    return ua.SimpleAttributeOperand(BrowsePath=[ua.QualifiedName(name)], AttributeId=13)


def element(operator: str, *operands: object) -> ua.ContentFilterElement:
    return ua.ContentFilterElement(ua.FilterOperator[operator], list(operands))


def item(node: ua.NodeId, attribute: int, wanted: object = None, part: str | None = None):
    parameters = ua.MonitoringParameters(1, 10, wanted, 5, True)
    target = ua.ReadValueId(node, attribute, part)
    return ua.MonitoredItemCreateRequest(target, ua.MonitoringMode.Reporting, parameters)


def call(target: ua.NodeId, method: int, *arguments: ua.Variant) -> ua.CallParameters:
    return ua.CallParameters([ua.CallMethodRequest(target, ua.NodeId(method), list(arguments))])


def history(details: object, node: ua.NodeId = PV, point: bytes | None = None) -> object:
    wanted = ua.HistoryReadValueId(node, ContinuationPoint=point)
    return ua.HistoryReadParameters(details, BOTH, False, [wanted])


EVENTS = ua.EventFilter(
    [field("Message"), field("Severity")],
    ua.ContentFilter(
        [
            element("Or", ua.ElementOperand(1), ua.ElementOperand(2)),
            element("Like", field("Message"), ua.LiteralOperand(ua.Variant("L[^0]%"))),
            element("Equals", field("SourceNode"), ua.LiteralOperand(ua.Variant("ns=2;s=L1"))),
        ]
    ),
)
DEADBAND = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, 2, 1.0)
ITEMS = [item(PV, 13, DEADBAND), item(SERVER, 12, EVENTS), item(ua.NodeId(2255), 13, part="0:1")]
OURS, PATH = ua.Variant(SUBSCRIPTION, ua.VariantType.UInt32), ua.RelativePathElement()
PATH.TargetName = ua.QualifiedName("ActiveState")
AVERAGE = [ua.NodeId(Ids.AggregateFunction_TimeAverage)]

SEEDS = [
    ("GetEndpoints", ua.GetEndpointsParameters("opc.tcp://plc:4840")),
    ("FindServers", ua.FindServersParameters()),
    ("CreateSession", ua.CreateSessionParameters()),
    ("ActivateSession", ua.ActivateSessionParameters()),
    ("Cancel", ua.CancelParameters(1)),
    ("Read", ua.ReadParameters(0, BOTH, [ua.ReadValueId(ua.NodeId(2255), 13, "0:1,2")])),
    ("Read", ua.ReadParameters(0, BOTH, [ua.ReadValueId(ua.NodeId("L1.Alarms.High/Time", 2), 13)])),
    ("Write", ua.WriteParameters([ua.WriteValue(SP, 13, Value=ua.DataValue(ua.Variant(95.0)))])),
    ("Browse", ua.BrowseParameters(NodesToBrowse=[ua.BrowseDescription(ALARM)])),
    ("BrowseNext", ua.BrowseNextParameters(False, [b"12345678"])),
    (
        "TranslateBrowsePathsToNodeIds",
        ua.TranslateBrowsePathsToNodeIdsParameters([ua.BrowsePath(ALARM, ua.RelativePath([PATH]))]),
    ),
    ("RegisterNodes", ua.RegisterNodesParameters([PV])),
    ("UnregisterNodes", ua.UnregisterNodesParameters([PV])),
    ("HistoryRead", history(ua.ReadRawModifiedDetails(False, *TIMES, 5, True))),
    (
        "HistoryRead",
        history(ua.ReadProcessedDetails(*TIMES, 1e11, AVERAGE), PV, b"aggr" + bytes(16)),
    ),
    ("HistoryRead", history(ua.ReadEventDetails(5, *TIMES, EVENTS), SERVER, b"evnt" + bytes(16))),
    ("Call", call(ALARM, Ids.ShelvedStateMachineType_TimedShelve, ua.Variant(100.0))),
    ("Call", call(SERVER, Ids.ConditionType_ConditionRefresh, OURS)),
    ("Call", call(SERVER, Ids.Server_GetMonitoredItems, OURS)),
    ("CreateSubscription", ua.CreateSubscriptionParameters(10, 100, 2, 0, True)),
    ("ModifySubscription", ua.ModifySubscriptionParameters(SUBSCRIPTION, 10, 1000, 2, 1)),
    ("SetPublishingMode", ua.SetPublishingModeParameters(True, [SUBSCRIPTION])),
    ("TransferSubscriptions", ua.TransferSubscriptionsParameters([SUBSCRIPTION], True)),
    ("DeleteSubscriptions", ua.DeleteSubscriptionsParameters([SUBSCRIPTION])),
    ("Publish", ua.PublishParameters([ua.SubscriptionAcknowledgement(SUBSCRIPTION, 1)])),
    ("Republish", ua.RepublishParameters(SUBSCRIPTION, 1)),
    ("CreateMonitoredItems", ua.CreateMonitoredItemsParameters(SUBSCRIPTION, BOTH, ITEMS)),
    (
        "ModifyMonitoredItems",
        ua.ModifyMonitoredItemsParameters(
            SUBSCRIPTION, BOTH, [ua.MonitoredItemModifyRequest(1, ITEMS[0].RequestedParameters)]
        ),
    ),
    ("SetMonitoringMode", ua.SetMonitoringModeParameters(SUBSCRIPTION, ua.MonitoringMode(1), [1])),
    ("SetTriggering", ua.SetTriggeringParameters(SUBSCRIPTION, 1, [2, 3], [2])),
    ("DeleteMonitoredItems", ua.DeleteMonitoredItemsParameters(SUBSCRIPTION, [2])),
]
BODIES = [(service, struct_to_binary(parameters)) for service, parameters in SEEDS]
SERVICES = list(dict.fromkeys(service for service, _ in SEEDS))
