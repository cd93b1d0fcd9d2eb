// Runs a booger plug under Node. The plug sees a Web Worker's scope, and charter sees JSON lines.

import { AsyncLocalStorage } from "node:async_hooks";
import { Console } from "node:console";
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";

/**
 * The id of the message being handled, however many awaits later the reply comes. It is 0, which
 * matches no question, for an action that takes no answer.
 * @type {AsyncLocalStorage<number | undefined>}
 */
const handling = new AsyncLocalStorage();
const listeners = new EventTarget();
let latestQuestion = 0;

/** @param {{ msgId?: number, accept: boolean, reason?: string } | string[]} reply */
function postMessage(reply) {
  // Plugs from before booger had message ids send none back, and may answer from a timer of their own.
  const msgId = handling.getStore() ?? latestQuestion;
  const line = Array.isArray(reply) ? reply : { ...reply, msgId: reply.msgId ?? msgId };
  process.stdout.write(`${JSON.stringify(line)}\n`);
}

const scope = Object.assign(globalThis, {
  self: globalThis,
  console: new Console(process.stderr),
  onmessage: /** @type {((event: MessageEvent) => void) | null} */ (null),
  addEventListener: listeners.addEventListener.bind(listeners),
  removeEventListener: listeners.removeEventListener.bind(listeners),
  postMessage,
});

await import(pathToFileURL(process.argv[1]).href);

/**
 * A throw refuses the message that caused it. Exiting would fail other clients' too.
 * @param {unknown} error
 */
function fail(error) {
  console.error(error);
  const msgId = handling.getStore();
  if (msgId) postMessage({ msgId, accept: false, reason: "error: one of the relay's plugs failed" });
}
process.on("uncaughtException", fail).on("unhandledRejection", fail);

for await (const line of createInterface({ input: process.stdin })) {
  const data = JSON.parse(line);
  latestQuestion = data.msgId ?? latestQuestion;
  handling.run(data === "getactions" ? undefined : (data.msgId ?? 0), () => {
    try {
      scope.onmessage?.(new MessageEvent("message", { data }));
    } catch (error) {
      fail(error);
    }
    listeners.dispatchEvent(new MessageEvent("message", { data }));
  });
}
process.exit(0);
