// Reads the relay key's private message to "adam" with nostr-tools. The relay key is "rex".

import assert from "node:assert/strict";
import { unwrapEvent } from "nostr-tools/nip17";
import { Relay } from "nostr-tools/relay";

import { fetchEvents, key, secret } from "./actors.mjs";

const relay = await Relay.connect(process.argv[2]);
const [wrap] = await fetchEvents(relay, { kinds: [1059], "#p": [key("adam")] });
const message = unwrapEvent(wrap, secret("adam"));
assert.notEqual(wrap.pubkey, key("rex"));
assert.deepEqual([message.kind, message.pubkey, message.tags], [14, key("rex"), [["p", key("adam")]]]);
assert.match(message.content, /reports are waiting.*\/console\/reports$/s);
console.log("all held");
process.exit(0);
