// A device on node-opcua that is set up like a small PLC: device.js PORT FOLDER OPTIONS_AS_JSON
//
// It prints each write that it is sent, and each session that is made. Writing the nodes `State`,
// `Faulting` and `Stopped` switches its faults on.

const path = require("node:path");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { nodesets } = require("node-opcua-nodesets");
const { OPCUAServer } = require("node-opcua-server");
const { ServiceFault } = require("node-opcua-service-secure-channel");
const { StatusCodes } = require("node-opcua-status-code");
const { ServerSecureChannelLayer } = require("node-opcua-secure-channel");

const [port, folder, json] = process.argv.slice(2);
const options = { sessions: 3, nodes: 1000, loops: 0, spareNamespaces: 0, ...JSON.parse(json) };
const say = (...words) => options.quiet || console.log(words.join(" "));
const store = new OPCUACertificateManager({
  rootFolder: path.join(folder, "pki"),
  automaticallyAcceptUnknownCertificate: false,
});

async function main() {
  if (options.shortLives) ServerSecureChannelLayer.g_MinimumSecureTokenLifetime = 100;
  const server = new OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    nodeset_filename: [nodesets.standard, path.join(__dirname, "types.xml")],
    serverCertificateManager: store,
    userCertificateManager: store,
    securityPolicies: options.secure ? undefined : ["http://opcfoundation.org/UA/SecurityPolicy#None"],
    defaultSecureTokenLifetime: options.shortLives ? 2000 : undefined,
    serverCapabilities: {
      maxSessions: options.sessions,
      operationLimits: { maxNodesPerRead: options.nodes, maxNodesPerWrite: options.nodes },
    },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  for (let n = 0; n < options.spareNamespaces; n++) space.registerNamespace(`urn:spare:${n}`);
  const own = space.registerNamespace("urn:plc");
  const vendor = (number) => space.findNode(`ns=${space.getNamespaceIndex("urn:vendor:types")};i=${number}`);
  const add = (name, dataType, value, more = {}) => {
    const about = { browseName: name, nodeId: `s=${name}`, organizedBy: space.rootFolder.objects };
    const node = own.addVariable({ ...about, dataType, ...more });
    if (value !== undefined) node.setValueFromSource(value.dataType ? value : { dataType, value });
    return node;
  };
  const now = (node) => node.readValue().value.value;

  add("T", "Double", 20);
  add("U", "Double", 0);
  add("Late", "Double");
  add("Relay", "Boolean", false);
  add("Beat", "Boolean", false);
  add("Clamped", "Double", 0);
  const writeOnly = { accessLevel: "CurrentWrite", userAccessLevel: "CurrentWrite" };
  add("WriteOnly", vendor(1), { dataType: "Float", value: 0 }, writeOnly);
  add("Array", "Double", { dataType: "Double", arrayType: "Array", value: [0, 0, 0] }, { valueRank: 1 });
  const zone = { probes: [11, 22], heater: { label: "left", power: 33 }, count: 44 };
  add("Zone", vendor(3), { dataType: "ExtensionObject", value: space.constructExtensionObject(vendor(3), zone) });
  for (let n = 0; n < options.loops; n++) [add(`y${n}`, "Float", 20), add(`u${n}`, "Float", 0)];
  const [count, stopped] = [add("Count", "Int32", 0), add("Stopped", "Boolean", false)];
  const faulting = add("Faulting", "Boolean", false);
  add("State", "Int32", 0).on("value_changed", (data) => server.engine.setServerState(data.value.value));
  setInterval(() => now(stopped) || count.setValueFromSource({ dataType: "Int32", value: now(count) + 1 }), 50);

  const intercept = (service, handle) => {
    const stock = server[`_on_${service}Request`].bind(server);
    server[`_on_${service}Request`] = (message, channel) =>
      handle(message.request, () => stock(message, channel), (answer) => channel.send_response("MSG", answer, message));
  };
  intercept("Read", (request, serve, send) => {
    if (!now(faulting)) return serve();
    send(new ServiceFault({ responseHeader: { serviceResult: StatusCodes.BadResourceUnavailable } }));
  });
  intercept("Write", (request, serve) => {
    for (const { nodeId, indexRange, value } of request.nodesToWrite) {
      const range = indexRange?.toEncodeableString() ? `[${indexRange.toEncodeableString()}]` : "";
      const shown = nodeId.value === "Zone" ? "whole" : value.value.value;
      say("write", `${nodeId.value}${range}`, shown);
    }
    serve();
  });
  intercept("CreateSession", (request, serve) => {
    say("session");
    if (options.shortLives) request.requestedSessionTimeout = 2000;
    setTimeout(serve, options.slowHandshake ?? 0);
  });
  const clamped = own.findNode("s=Clamped");
  clamped.writeValue = (context, data, range, done) => {
    clamped.setValueFromSource({ dataType: "Double", value: Math.min(data.value.value, 80) });
    done(null, data.value.value > 80 ? StatusCodes.GoodClamped : StatusCodes.Good);
  };

  await server.start();
  console.log("is serving");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
