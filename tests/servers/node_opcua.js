// node-opcua's server on loopback.
const ua = require("node-opcua");

const variables = new Map();
let server;

exports.start = async (port) => {
  server = new ua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    securityModes: [ua.MessageSecurityMode.None],
    securityPolicies: [ua.SecurityPolicy.None],
    maxConnectionsPerEndpoint: 100,
    serverCapabilities: { maxSessions: 100 },
  });
  await server.initialize();
  await server.start();
};

// What a small server imposes on new subscriptions. Intervals are in milliseconds.
exports.limit = ({ publishing = 50, itemsPerCall = 0, itemsPerSubscription = 100000 }) => {
  const capabilities = server.engine.serverCapabilities;
  ua.Subscription.minimumPublishingInterval = publishing;
  capabilities.operationLimits.maxMonitoredItemsPerCall = itemsPerCall;
  capabilities.maxMonitoredItemsPerSubscription = itemsPerSubscription;
};

exports.write = (name, value, ms, status) => {
  const space = server.engine.addressSpace;
  if (!variables.has(name)) {
    const place = { organizedBy: space.rootFolder.objects, browseName: name, nodeId: `s=${name}` };
    variables.set(name, space.getOwnNamespace().addVariable({ ...place, dataType: "Double" }));
  }
  const time = new Date(ms ?? Date.now());
  variables.get(name).setValueFromSource({ dataType: "Double", value }, ua.StatusCodes[status], time);
};

exports.remove = (name) => {
  server.engine.addressSpace.deleteNode(variables.get(name));
  variables.delete(name);
};

exports.subscriptions = () =>
  Object.values(server.engine._sessions)
    .flatMap((session) => session.publishEngine.subscriptions)
    .map((one) => ({
      items: one.monitoredItemCount,
      lifetime_s: (one.lifeTimeCount * one.publishingInterval) / 1000,
    }));
