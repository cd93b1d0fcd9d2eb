// Named actors for the scripts here. An actor's secret key is the SHA-256 of its name.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { finalizeEvent, getPublicKey } from "nostr-tools/pure";
import { useWebSocketImplementation } from "nostr-tools/relay";
import WebSocket from "ws";

useWebSocketImplementation(WebSocket);
setTimeout(() => assert.fail("it took too long"), 60_000).unref();

export const secret = (name) => new Uint8Array(createHash("sha256").update(name).digest());
export const key = (name) => getPublicKey(secret(name));
export const sign = (name, kind, tags = [], content = "") =>
  finalizeEvent({ kind, tags, content, created_at: Math.floor(Date.now() / 1000) }, secret(name));
export const authenticate = (relay, name) => relay.auth(async (template) => finalizeEvent(template, secret(name)));

/** The stored events, which nostr-tools has verified and matched against the filter. */
export const fetchEvents = (relay, filter) =>
  new Promise((resolve, reject) => {
    const events = [];
    relay.subscribe([filter], {
      eoseTimeout: 60_000,
      onevent: (event) => events.push(event),
      oneose: () => resolve(events),
      onclose: (reason) => reject(new Error(reason)),
    });
  });
