// A booger plug in the current form, and an ES module.
import { strictEqual } from "node:assert";

self.addEventListener("message", ({ data: message }) => {
  if (message === "getactions") return postMessage(["SUB"]);
  const { msgId, action, conn, data } = message;
  strictEqual(action, "sub");
  if (data.subId === "throw") throw new Error("as asked");
  postMessage({ msgId, accept: data.filters.length < 2, reason: `one filter only, ${conn.headers["x-forwarded-for"]}` });
});
