// Loads events by negentropy as Flotilla does, from a private relay. "mia" and "max" are members, and each has mail.

import assert from "node:assert/strict";
import { AuthStatus, Pool, pull } from "@welshman/net";
import { finalizeEvent } from "nostr-tools/pure";

import { key, secret } from "./actors.mjs";

// Without a window, welshman looks for a hash function that Node's modules do not have.
globalThis.window = { crypto };

const url = `${process.argv[2]}/`;
const socket = Pool.get().get(url);
await socket.auth.attemptAuth(async (template) => finalizeEvent(template, secret("mia")));
assert.equal(socket.auth.status, AuthStatus.Ok);

const kindsIn = async (filter, events = []) =>
  (await pull({ relays: [url], filters: [filter], events })).map(({ kind }) => kind).sort();
assert.deepEqual(await kindsIn({ kinds: [1059], "#p": [key("mia")] }), [1059]);
assert.deepEqual(await kindsIn({ kinds: [1059], "#p": [key("max")] }), []);
assert.deepEqual(await kindsIn({ kinds: [13534] }), [13534]);
assert.deepEqual(await kindsIn({ kinds: [1, 13534, 8000, 8001] }), [1, 13534]);

// With many events of its own, a client begins with fingerprints instead of ids.
const own = Array.from({ length: 100 }, (_, date) => finalizeEvent({ kind: 1, tags: [], content: "", created_at: date }, secret("mia")));
assert.deepEqual(await kindsIn({ kinds: [1, 13534] }, own), [1, 13534]);
assert.deepEqual(await kindsIn({ kinds: [13534] }, own), [13534]);
console.log("all held");
process.exit(0);
