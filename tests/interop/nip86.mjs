// Manages a relay through applesauce's NIP-86 client. "adam" is an admin.

import assert from "node:assert/strict";
import { RelayManagement } from "applesauce-relay";
import { PrivateKeySigner } from "applesauce-signers";
import { fetchRelayInformation } from "nostr-tools/nip11";
import { key, secret } from "./actors.mjs";

const [url, relayKey] = process.argv.slice(2);
const as = (name) => new RelayManagement({ url }, new PrivateKeySigner(secret(name)));
const [admin, stranger, note] = [as("adam"), as("una"), "ab".repeat(32)];

const information = await fetchRelayInformation(url);
assert(information.supported_nips.includes(86));
assert.equal(information.self, relayKey);

assert.deepEqual(await stranger.supportedMethods(), []);
await assert.rejects(stranger.listBannedPubkeys(), /owners and admins/);
assert((await admin.supportedMethods()).includes("banpubkey"));

assert.equal(await admin.banPubkey(key("bo"), "Späm 🙂"), true);
assert.deepEqual(await admin.listBannedPubkeys(), [{ pubkey: key("bo"), reason: "Späm 🙂" }]);
await assert.rejects(admin.banPubkey(key("olga")), /cannot ban them/);
assert.equal(await admin.allowPubkey(key("bo"), "Forgiven"), true);
assert.deepEqual(await admin.listBannedPubkeys(), []);
assert((await admin.listAllowedPubkeys()).some(({ pubkey, reason }) => pubkey === key("bo") && reason === "Forgiven"));

assert.equal(await admin.banEvent(note, "Off topic"), true);
assert.deepEqual(await admin.listBannedEvents(), [{ id: note, reason: "Off topic" }]);
assert.equal(await admin.allowEvent(note), true);
assert.deepEqual([await admin.listBannedEvents(), await admin.listEventsNeedingModeration()], [[], []]);

assert.equal(await admin.disallowKind(7), true);
assert.deepEqual(await admin.request("listdisallowedkinds", []), [7]);
assert.equal(await admin.allowKind(7), true);
assert.deepEqual([await admin.request("listdisallowedkinds", []), await admin.listAllowedKinds()], [[], []]);
await assert.rejects(admin.blockIp("192.0.2.1"), /has no method/);
console.log("all held");
