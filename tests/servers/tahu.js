// Edge nodes of Eclipse Tahu's Sparkplug client, in the group "rig". Values are doubles by name.
const { newClient } = require("sparkplug-client");

const nodes = new Map();

function payload(values, timestamp) {
  const metrics = Object.entries(values).map(([name, value]) => ({ name, value, type: "Double" }));
  return { timestamp: timestamp ?? Date.now(), metrics };
}

// The node is born now and at each command. `options` are Tahu's, such as {compress: true}.
exports.start = (port, name, values, devices = {}, options = {}) =>
  new Promise((resolve) => {
    const client = newClient({
      serverUrl: `tcp://127.0.0.1:${port}`,
      username: "",
      password: "",
      groupId: "rig",
      edgeNode: name,
      clientId: `tahu-${name}`,
      keepalive: 60,
      publishDeath: true,
    });
    const births = () => {
      client.publishNodeBirth(payload(values), options);
      for (const [device, own] of Object.entries(devices)) {
        client.publishDeviceBirth(device, payload(own), options);
      }
    };
    nodes.set(name, { client, values, options });
    client.on("ncmd", births);
    client.on("birth", () => {
      births();
      // The broker answers in order, so by then the node hears commands.
      client.unsubscribeTopic("nothing", {}, () => resolve());
    });
  });

exports.send = (name, changes, ms) => {
  const { client, values, options } = nodes.get(name);
  Object.assign(values, changes);
  client.publishNodeData(payload(changes, ms), options);
};

exports.deviceDies = (name, device, timestamp) => {
  nodes.get(name).client.publishDeviceDeath(device, { timestamp });
};

// Without a farewell, so that the broker publishes the node's will.
exports.cutOff = (name) => {
  nodes.get(name).client.client.end(true);
  nodes.delete(name);
};

exports.stopAll = () => [...nodes.keys()].forEach(exports.cutOff);
