// Prints every value of A.x, on node-opcua: subscriber.js URL PKI_FOLDER OPTIONS_AS_JSON
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const [url, rootFolder] = process.argv.slice(2);
const { secure, channel, keepAlive = 10, limit } = JSON.parse(process.argv[4]);
const both = ua.TimestampsToReturn.Both;

/** What a small panel does: it browses a large branch, shows all of it, and draws a trend. */
async function explore(session, subscription) {
  const tags = (await ua.browseAll(session, "ns=2;s=B")).references.filter(
    (each) => each.nodeClass === ua.NodeClass.Variable,
  );
  console.log(`found ${tags.length} tags`);
  const shown = new Set();
  await subscription.setPublishingMode(false);
  for (const { nodeId } of tags) {
    const item = await subscription.monitor({ nodeId }, { queueSize: 1 }, both);
    item.on("changed", () => {
      shown.add(nodeId.toString());
      if (shown.size === tags.length) console.log(`shows ${shown.size} tags`);
    });
  }
  await subscription.setPublishingMode(true);
  let [count, continuationPoint] = [0, undefined];
  do {
    const node = { nodeId: "ns=2;s=A.x", continuationPoint };
    const page = await session.readHistoryValue(node, new Date(1000), new Date(4e12));
    count += page.historyData.dataValues.length;
    continuationPoint = page.continuationPoint;
  } while (continuationPoint?.length);
  console.log(`read ${count} past values`);
}

async function main() {
  const client = ua.OPCUAClient.create({
    securityPolicy: ua.SecurityPolicy[secure ? "Basic256Sha256" : "None"],
    securityMode: ua.MessageSecurityMode[secure ? "SignAndEncrypt" : "None"],
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    connectionStrategy: { initialDelay: 100, maxDelay: 300, maxRetry: -1 },
    requestedSessionTimeout: 120_000,
    defaultSecureTokenLifetime: channel,
    transportSettings: limit && { maxMessageSize: limit, receiveBufferSize: limit, maxChunkCount: 1 },
  });
  await client.clientCertificateManager.initialize();
  await client.createDefaultCertificate();
  await new Promise((go) => {
    process.once("SIGUSR2", go);
    console.log(`certificate ${client.certificateFile}`);
  });
  await client.connect(url);
  const session = await client.createSession();
  // node-opcua asks again for whatever follows the last message that it has seen. A Publish that
  // slipped in while it does so would make it skip the rest, so none goes out until it has done.
  client.on("connection_lost", () => session.getPublishEngine().suspend(true));
  session.on("session_restored", () => session.getPublishEngine().suspend(false));
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    requestedMaxKeepAliveCount: keepAlive,
    requestedLifetimeCount: 2400,
    maxNotificationsPerPublish: 0,
    publishingEnabled: true,
  });
  const sampling = { samplingInterval: 0, queueSize: 1000 };
  const item = await subscription.monitor({ nodeId: "ns=2;s=A.x" }, sampling, both);
  item.on("changed", (data) => console.log(`value ${data.value.value}`));
  if (limit) await explore(session, subscription);
}

setTimeout(() => process.exit(2), 200_000);
main().catch((error) => console.error(error) || process.exit(1));
