// Joins a private relay through the gateway with nostr-tools. "adam" is an admin.

import assert from "node:assert/strict";
import { fetchRelayInformation } from "nostr-tools/nip11";
import { Relay } from "nostr-tools/relay";

import { authenticate, fetchEvents, key, sign } from "./actors.mjs";

const [url] = process.argv.slice(2);
const information = await fetchRelayInformation(url);
assert(information.supported_nips.includes(43));
assert.equal(information.pubkey, information.self);
const own = (kind) => ({ kinds: [kind], authors: [information.self] });

async function connect(name) {
  const relay = await Relay.connect(url);
  await assert.rejects(fetchEvents(relay, own(13534)), /auth-required:/);
  await authenticate(relay, name);
  return relay;
}

const [admin, newcomer] = [await connect("adam"), await connect("nia")];
const [invite] = await fetchEvents(admin, own(28935));
await assert.rejects(newcomer.publish(sign("nia", 1)), /restricted:/);
await assert.rejects(newcomer.publish(sign("nia", 28934, [["claim", ""]])), /invite code/);
assert.match(await newcomer.publish(sign("nia", 28934, invite.tags)), /^info: welcome/);
await newcomer.publish(sign("nia", 1, [], "Hello"));
assert.deepEqual((await fetchEvents(newcomer, { kinds: [1] })).map((note) => note.content), ["Hello"]);
const [members] = await fetchEvents(newcomer, own(13534));
assert(members.tags.some(([name, value]) => name === "member" && value === key("nia")));
assert.match(await newcomer.publish(sign("nia", 28936, [["-"]])), /you have left/);
await assert.rejects(newcomer.publish(sign("nia", 1)), /restricted:/);
console.log("all held");
process.exit(0);
