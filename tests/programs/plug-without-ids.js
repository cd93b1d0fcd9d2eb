// A booger plug from before message ids, which also answers actions that take no answer.
self.onmessage = async ({ data: message }) => {
  if (message === "getactions") return self.postMessage(["event", "eose", "unsub"]);
  console.log("handling", message.action);
  await new Promise((resume) => setTimeout(resume, 1));
  // Never cancelled, so it comes while a later question is open.
  setTimeout(() => self.postMessage({ accept: true }), 2);
  if (message.data.event?.kind === 13) throw new Error("unlucky");
  const isRepost = message.data.event?.kind === 6;
  self.postMessage({ accept: !isRepost, reason: "blocked: no reposts" });
};
