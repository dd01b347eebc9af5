// What an HMI does, on node-opcua: hmi.js URL PKI_FOLDER [POLICY USER PASSWORD]
const assert = require("node:assert/strict");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const [url, rootFolder, policy = "None", userName, password] = process.argv.slice(2);
const tag = (name) => `ns=2;s=${name}`;
const both = ua.TimestampsToReturn.Both;

async function until(condition) {
  while (!(await condition())) await new Promise((wake) => setTimeout(wake, 20));
}

async function main() {
  const client = ua.OPCUAClient.create({
    securityPolicy: ua.SecurityPolicy[policy],
    securityMode: ua.MessageSecurityMode[policy === "None" ? "None" : "SignAndEncrypt"],
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { initialDelay: 100, maxDelay: 300, maxRetry: -1 },
  });
  await client.clientCertificateManager.initialize();
  await client.createDefaultCertificate();
  console.log(`certificate ${client.certificateFile}`);
  await new Promise((go) => process.once("SIGUSR2", go) && console.log("waiting"));
  await client.connect(url);
  const login = userName && { type: ua.UserTokenType.UserName, userName, password };
  const session = await client.createSession(login);
  const read = async (name) => (await session.read({ nodeId: tag(name) })).value.value;
  const write = async (name, value) => {
    const data = { value: { dataType: ua.DataType.Double, value } };
    return (await session.write({ nodeId: tag(name), attributeId: 13, value: data })).name;
  };

  const loops = (await session.browse("ObjectsFolder")).references;
  const loop = loops.find((each) => each.browseName.name === "A");
  const members = (await session.browse(loop.nodeId)).references.map((r) => r.browseName.name);
  assert.equal(loop.typeDefinition.value, "$LoopType");
  assert(["PV", "SP", "OUT"].every((name) => members.includes(name)));
  assert.equal((await read("A.PV.EURange")).high, 100);

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    publishingEnabled: true,
  });
  let pv;
  const sampling = { samplingInterval: 20, queueSize: 10 };
  const item = await subscription.monitor({ nodeId: tag("A.PV") }, sampling, both);
  item.on("changed", (data) => (pv = data.value.value));

  const fields = ["EventId", "ConditionName", "ActiveState.Id", "AckedState.Id", "ConditionId"];
  const filter = ua.constructEventFilter(fields, ua.ofType("AlarmConditionType"));
  const server = { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier };
  const alarms = await subscription.monitor(server, { filter, queueSize: 100 }, both);
  const events = [];
  alarms.on("changed", (e) => e[1].value === "High" && events.push(e.map((each) => each.value)));

  assert.equal(await write("A.SP", 500), "BadOutOfRange");
  assert.equal(await write("A.SP", 70), "Good");
  await until(() => pv > 69 && events.length);
  const [eventId, , active, acked, conditionId] = events[0];
  assert.deepEqual([active, acked], [true, false]);
  assert.equal((await session.acknowledgeCondition(conditionId, eventId, "seen")).name, "Good");
  assert.equal(await read("A.Alarms.High.Acked"), true);
  assert.equal((await ua.callConditionRefresh(session, subscription.subscriptionId)).name, "Good");
  await until(() => events.length === 3 && events[2][3]);

  const history = await session.readHistoryValue(tag("A.SP"), new Date(1000), new Date(4e12));
  assert.deepEqual(
    history.historyData.dataValues.map((data) => data.value.value),
    [40, 70],
  );

  const back = new Promise((done) => session.once("session_restored", done));
  console.log("ready for a restart");
  await back;
  await until(async () => (await write("A.SP", 30).catch(() => "")) === "Good");
  await until(() => pv !== null && pv < 31);
  await session.close();
  await client.disconnect();
  console.log("all is well");
}

setTimeout(() => process.exit(2), 200_000); // also keeps it alive while it waits for the signal
main().then(
  () => process.exit(0),
  (error) => console.error(error) || process.exit(1),
);
