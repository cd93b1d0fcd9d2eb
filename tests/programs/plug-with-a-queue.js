// A booger plug from before message ids, which answers from a timer.
const queue = [];
self.onmessage = ({ data: message }) => (message === "getactions" ? postMessage(["connect"]) : queue.push(message));
setInterval(() => queue.splice(0).forEach(({ conn }) => postMessage({ accept: !conn.headers.origin })), 2);
