// What the browser is tested against: a real relay, the real plugin, and signers. All of it is on loopback.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";

import axe from "axe-core";
import { finalizeEvent, getPublicKey, nip19 } from "nostr-tools";
import { Relay, useWebSocketImplementation } from "nostr-tools/relay";
import { chromium } from "playwright-core";
import WebSocket from "ws";

globalThis.WebSocket = WebSocket;
useWebSocketImplementation(WebSocket);

export const secret = (name) => createHash("sha256").update(name).digest();
export const hex = (name) => getPublicKey(secret(name));
export const npub = (name) => nip19.npubEncode(hex(name));
export const now = () => Math.floor(Date.now() / 1000);
let clock = now() - 3600;
export const sign = (name, kind, content = "", tags = [], created_at = clock++) =>
  finalizeEvent({ kind, content, tags, created_at }, secret(name));

export async function eventually(what, condition) {
  const deadline = Date.now() + 30_000;
  while (!(await condition())) {
    assert(Date.now() < deadline, `never happened: ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
}

export const folder = mkdtempSync(`${tmpdir()}/charter-`);
const children = [];
process.on("exit", () => {
  children.forEach((child) => child.kill("SIGKILL"));
  rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
});

function start(program, words, options) {
  const child = spawn(program, words, { cwd: folder, ...options });
  children.push(child);
  return child;
}

const lines = (stream) => createInterface(stream)[Symbol.asyncIterator]();

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

export async function startRelay(name = "") {
  const port = await freePort();
  const url = `ws://127.0.0.1:${port}`;
  mkdirSync(`${folder}/db`);
  writeFileSync(`${folder}/relay.toml`, `[info]\nname = "${name}"\n[network]\naddress = "127.0.0.1"\nport = ${port}\n`);
  const connect = async () => {
    const socket = new WebSocket(url);
    await once(socket, "open");
    return socket;
  };
  let child;
  const relay = {
    url,
    async comeUp() {
      child = start(process.env.NOSTR_RS_RELAY_BIN, ["--config", "relay.toml", "--db", "db"], { stdio: "ignore" });
      await eventually("the relay listens", () => connect().then((socket) => !socket.close(), () => false));
    },
    async goDown() {
      child.kill("SIGKILL");
      await once(child, "exit");
    },
    async publish(event) {
      const socket = await connect();
      socket.send(JSON.stringify(["EVENT", event]));
      const [answer] = await once(socket, "message");
      socket.close();
      assert.equal(JSON.parse(answer)[2], true, String(answer));
    },
  };
  await relay.comeUp();
  return relay;
}

/** The settings for a stand-in for strfry's commands. Its events are in the folder's `db.jsonl`. */
export const WITH_STRFRY = ["--strfry-command", fileURLToPath(import.meta.resolve("../programs/strfry.sh"))];

/** Runs the plugin as strfry does, with the console on. */
export async function startPlugin(relay, ...more) {
  const address = `127.0.0.1:${await freePort()}`;
  const settings = ["--owner", npub("olga"), "--relay", relay.url, "--state", "state", "--signer-relay", relay.url];
  const child = start(process.env.CHARTER_BIN, ["plugin", ...settings, "--manage", address, ...more], { stdio: ["pipe", "pipe", "inherit"] });
  const replies = lines(child.stdout);
  const write = async (event, sourceInfo = "192.0.2.1") => {
    child.stdin.write(`${JSON.stringify({ type: "new", event, receivedAt: now(), sourceType: "IP4", sourceInfo })}\n`);
    return JSON.parse((await replies.next()).value).action === "accept";
  };
  const url = `http://${address}/console/`;
  await eventually("the console listens", () => fetch(url).catch(() => false));
  return { url, write, admits: (name, kind = 1, content = "hello") => write(sign(name, kind, content, [], now())) };
}

/** Runs the gateway in front of `upstream`, with the console and the page to join on its own address. */
export async function startGateway(upstream) {
  const address = `127.0.0.1:${await freePort()}`;
  const settings = ["--owner", npub("olga"), "--relay", upstream.url, "--state", "state", "--manage", "gateway"];
  start(process.env.CHARTER_BIN, ["serve", ...settings, "--listen", address, "--upstream", upstream.url, "--url", `ws://${address}`], { stdio: "inherit" });
  const url = `http://${address}/console/`;
  await eventually("the gateway listens", () => fetch(url).catch(() => false));
  const admits = async (name) => {
    const relay = await Relay.connect(`ws://${address}`);
    return relay.publish(sign(name, 1, "My first note", [], now())).then(() => true, () => false).finally(() => relay.close());
  };
  return { url, admits };
}

/** Runs `charter console`, and returns the address that it prints. */
export async function startLaptop(relay, name) {
  const env = { HOME: folder, TMPDIR: folder, CHARTER_SECRET_KEY: secret(name).toString("hex") };
  const child = start(process.env.CHARTER_BIN, ["console", "--port", "0", "--owner", npub("olga"), "--relay", relay.url], { env });
  return (await lines(child.stdout).next()).value.replace("Open ", "");
}

export const browser = await chromium.launch({
  executablePath: "/usr/bin/chromium",
  args: ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
});

/** What no page may cause: a script's error, a breach of its policy, or a request to another host. */
export const faults = [];

/** A browser of one's own. With a name, it has an extension that signs as them unless `page.refuses` is set. */
export async function openBrowser(url, name) {
  const page = await (await browser.newContext({ viewport: { width: 1100, height: 800 } })).newPage();
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).origin !== new URL(url).origin && faults.push(request.url()));
  if (name) {
    await page.exposeFunction("signForTest", (event) => {
      if (page.refuses) throw new Error("the user said no");
      return finalizeEvent(event, secret(name));
    });
    await page.addInitScript(() => (globalThis.nostr = { signEvent: (event) => globalThis.signForTest(event) }));
  }
  await page.goto(url);
  return page;
}

export const namesShown = (page) => page.locator(".person[data-key]").first().waitFor({ state: "detached" });

/** Checks accessibility and fit: wide in light, and at a phone's width in dark. SCREENSHOTS names a folder for pictures. */
export async function inspect(page, name) {
  await page.waitForLoadState();
  await namesShown(page);
  await page.evaluate(axe.source);
  for (const [width, colorScheme] of [[375, "dark"], [1100, "light"]]) {
    await page.setViewportSize({ width, height: 800 });
    await page.emulateMedia({ colorScheme });
    const found = await page.evaluate(async () => {
      const { violations } = await globalThis.axe.run({ preload: false, resultTypes: ["violations"] });
      const overflow = globalThis.document.documentElement.scrollWidth > globalThis.innerWidth ? ["it scrolls sideways"] : [];
      return [...violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`), ...overflow];
    });
    faults.push(...found.map((fault) => `${name} at ${width}: ${fault}`));
    if (process.env.SCREENSHOTS) await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${width}.png`, fullPage: true, caret: "initial" });
  }
}
