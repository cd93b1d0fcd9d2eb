// Uses the gateway through nostr-tools. Its owner is "olga".

import assert from "node:assert/strict";
import { fetchRelayInformation } from "nostr-tools/nip11";
import { Relay } from "nostr-tools/relay";

import { authenticate, fetchEvents, key, sign } from "./actors.mjs";

const [url, mode, guard] = process.argv.slice(2);
const read = async (relay, filter) => (await fetchEvents(relay, filter)).map((event) => event.content).sort();

/** Connects, and if given a name, authenticates once a round trip has brought the challenge. */
async function connect(name) {
  const relay = await Relay.connect(url);
  await read(relay, { kinds: [0] }).catch(() => {});
  if (name) await authenticate(relay, name);
  return relay;
}

const anyone = await connect();
await assert.rejects(anyone.publish(sign("mia", 1)), /auth-required: this relay is not open/);
const policy = {
  owners: [key("olga")],
  global: { write_deny: [key("bo")], shadow: ["banned"], content_limit: 999 },
  rules: { 9: { privileged: true, auth_required: true } },
};
await anyone.publish(sign("olga", 12345, [], JSON.stringify(policy)));
await anyone.publish(sign("mia", 1, [], "public"));
await anyone.publish(sign("bo", 1, [], "dropped in silence"));

const letter = sign("mia", 9, [["p", key("max")]], "private");
await assert.rejects(anyone.publish(letter), /auth-required:/);
await assert.rejects(read(anyone, { kinds: [9] }), /auth-required:/);
await (await connect("mia")).publish(letter);
assert.deepEqual(await read(anyone, { kinds: [1, 9] }), ["public"]);
assert.deepEqual(await read(await connect("olga"), { ids: [letter.id] }), []);
assert.deepEqual(await read(await connect("max"), { kinds: [1, 9] }), ["private", "public"]);

const information = await fetchRelayInformation(url);
assert.equal(information.limitation.max_content_length, 999);
assert.ok(information.software && information.supported_nips.includes(42));

if (mode === "upstream-challenges") {
  const [author, recipient] = [await connect(), await connect()];
  const guarded = sign("mia", 1, [["-"]], "protected");
  await assert.rejects(author.publish(guarded), /auth-required:/);
  await authenticate(author, "mia");
  await author.publish(guarded);
  await author.publish(sign("mia", 4, [["p", key("max")]], "direct"));

  const inbox = { kinds: [4], "#p": [key("max")] };
  if (guard === "upstream-guards") await assert.rejects(read(recipient, inbox), /auth-required:/);
  else assert.deepEqual(await read(recipient, inbox), ["direct"]);
  await authenticate(recipient, "max");
  assert.deepEqual(await read(recipient, inbox), ["direct"]);
  assert.deepEqual(await read(recipient, { kinds: [9] }), ["private"]);

  // nostr-tools answers one challenge on a connection, so the first must serve for the upstream too.
  const early = await connect("max");
  assert.deepEqual(await read(early, inbox), ["direct"]);
  await early.publish(sign("max", 1, [["-"]], "protected"));
}
console.log("all held");
process.exit(0);
