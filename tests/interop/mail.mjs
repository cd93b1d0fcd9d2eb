// Reads private messages from a relay that guards them, with nostr-tools and with NDK. Each answers one challenge.
// The owner is "olga", and "mia" and "max" are members.

import assert from "node:assert/strict";
import { once } from "node:events";
import NDK, { NDKEvent, NDKPrivateKeySigner } from "@nostr-dev-kit/ndk";
import { Relay } from "nostr-tools/relay";
import WebSocket from "ws";

import { authenticate, fetchEvents, key, secret, sign } from "./actors.mjs";

const [url, mode] = process.argv.slice(2);
const inbox = (name) => ({ kinds: [4], "#p": [key(name)] });
const contents = (events) => [...events].map((event) => event.content);

async function withNostrTools(name) {
  const relay = await Relay.connect(url);
  await assert.rejects(fetchEvents(relay, inbox(name)), /auth-required:/);
  await authenticate(relay, name);
  return relay;
}

const long = "to max ".repeat(500);
const mia = await withNostrTools("mia");
await mia.publish(sign("mia", 4, [["p", key("max")]], long));
assert.deepEqual(contents(await fetchEvents(await withNostrTools("max"), inbox("max"))), [long]);
await assert.rejects(fetchEvents(await withNostrTools("una"), { kinds: [1] }), /restricted:/);

globalThis.WebSocket = WebSocket;
const signer = new NDKPrivateKeySigner(secret("max"));
const ndk = new NDK({ explicitRelayUrls: [url], signer, enableOutboxModel: false, autoConnectUserRelays: false });
ndk.relayAuthDefaultPolicy = async () => true;
const authenticated = new Promise((resolve) => ndk.pool.once("relay:authed", resolve));
await Promise.all([ndk.connect(), authenticated]);
assert.deepEqual(contents(await ndk.fetchEvents(inbox("max"))), [long]);
await new NDKEvent(ndk, sign("max", 4, [["p", key("mia")]], "to mia")).publish();
assert.deepEqual(contents(await fetchEvents(mia, inbox("mia"))), ["to mia"]);

const socket = new WebSocket(url);
const [[, challenge]] = (await once(socket, "message")).map((message) => JSON.parse(message));
assert.match(socket.extensions, /permessage-deflate/);
const heard = [];
socket.on("message", (message) => heard.push(JSON.parse(message)));
for (const name of ["olga", "max"]) {
  socket.send(JSON.stringify(["AUTH", sign(name, 22242, [["relay", `${url}/`], ["challenge", challenge]])]));
}
socket.send(JSON.stringify(["REQ", "second key", inbox("max")]));
while (heard.length < 3) await once(socket, "message");
const secondKey = mode === "upstream-guards" ? /^CLOSED second key restricted: the relay takes only one key/ : /^EVENT/;
assert.match(heard[2].join(" "), secondKey);

const site = url.replace("ws", "http");
assert.equal((await fetch(site)).status, 200);
assert.equal((await fetch(`${site}/metrics`)).status, 404);
console.log("all held");
process.exit(0);
