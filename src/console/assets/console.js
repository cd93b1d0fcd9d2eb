// Talks to the signer, and keeps parts of a page current. All HTML comes from the server, which escapes it.

/** @typedef {{ signEvent(event: object): Promise<{ sig: string }> }} Signer */

class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

const CHANGED = 409;
const SIGNED_OUT = 401;
const LONGEST_CLICK_SECONDS = 5;

/** @param {number} seconds */
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));

/** @param {string} selector @returns {HTMLElement[]} */
const all = (selector) => [...document.querySelectorAll(selector)].filter((found) => found instanceof HTMLElement);

/** Settles once no click is under way. @type {Promise<unknown>} */
let clickEnded = Promise.resolve();
addEventListener("pointerdown", ({ button }) => {
  if (button !== 0) return;
  /** @param {string} type */
  const next = (type) => new Promise((resolve) => addEventListener(type, resolve, { once: true }));
  // A tap's click comes a moment after its release, and a disabled button's never does.
  const ends = [next("click"), next("pointercancel"), next("pointerup").then(() => sleep(0.3)), sleep(LONGEST_CLICK_SECONDS)];
  // The click must act before the page changes.
  clickEnded = Promise.race(ends).then(() => sleep(0));
});

/**
 * Returns the answer's text, but never during a click: a page that moves between press and release loses it.
 * @param {string} url
 * @param {Record<string, string>} [fields] Given these, it posts.
 */
async function ask(url, fields) {
  const form = fields && { method: "POST", body: new URLSearchParams(fields) };
  let response, text;
  try {
    response = await fetch(url, { headers: { "x-charter": "1" }, ...form });
    text = await response.text();
  } catch (cause) {
    throw new Error("The console cannot be reached. Nothing on this page is lost, so try again in a moment.", { cause });
  } finally {
    await clickEnded;
  }
  if (response.ok) return text;
  const isOurs = response.headers.get("content-type")?.startsWith("text/plain");
  throw new Refusal(response.status, isOurs ? text : `The server answered ${response.status}. Please try again.`);
}

/** @param {string} text @param {boolean} [isProblem] */
function say(text, isProblem = false) {
  for (const line of all("#status")) {
    line.textContent = text;
    line.classList.toggle("problem", isProblem);
    if (isProblem) line.scrollIntoView({ block: "nearest" });
  }
}

/** The server writes dates in UTC. @param {ParentNode} root */
function showLocalTimes(root) {
  for (const element of root.querySelectorAll("[data-moment]")) {
    const moment = new Date(Number(element.getAttribute("data-moment")) * 1000);
    if (Number.isNaN(moment.getTime())) continue;
    const text = moment.toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });
    if (element.matches(".date")) element.textContent = text;
    else element.setAttribute("title", text);
  }
}

/** @param {unknown} error */
const words = (error) => String(error instanceof Object && "message" in error ? error.message : error);

/** Runs one action at a time, and says why if it fails. @param {() => Promise<void>} action */
async function attempt(action) {
  if (document.body.ariaBusy) return;
  document.body.ariaBusy = "true";
  try {
    await action();
  } catch (error) {
    if (error instanceof Refusal && error.status === CHANGED) location.reload();
    say(words(error), true);
  } finally {
    document.body.ariaBusy = null;
  }
}

/** @param {string} selector @param {() => Promise<void>} action */
const onClick = (selector, action) => all(selector)[0]?.addEventListener("click", () => attempt(action));

/** @param {object} event */
async function signWithExtension(event) {
  const signer = /** @type {{ nostr?: Signer }} */ (/** @type {unknown} */ (window)).nostr;
  if (!signer) throw new Error("This browser has no signer extension. Install one, such as nos2x or Alby, and reload.");
  say("Waiting for your signer…");
  try {
    const signed = await signer.signEvent(event);
    if (!signed?.sig) throw new Error("it gave no signature");
    return signed;
  } catch (error) {
    throw new Error(`Your signer did not sign: ${words(error)}`, { cause: error });
  }
}

/** @param {string | null} url A page at which a remote signer wants an approval. */
function offerApproval(url) {
  if (!url) return;
  const link = Object.assign(document.createElement("a"), { href: url, target: "_blank", rel: "noreferrer" });
  link.textContent = `Approve this at ${link.host}`;
  all("#status")[0]?.replaceChildren(link);
}

async function signInWithExtension() {
  const challenge = JSON.parse(await ask("/console/sign-in/challenge", {}));
  await ask("/console/sign-in", { event: JSON.stringify(await signWithExtension(challenge)) });
  location.reload();
}

/**
 * Shows a code for a phone's signer, and waits in the background until that has signed.
 * @param {() => Promise<string>} begin
 * @param {(ticket: string) => Promise<string>} look
 * @param {(answer: { html: string }) => void} finish
 */
async function signWithPhone(begin, look, finish) {
  const [code] = all("#code");
  say("Reaching the relay for signers…");
  const { ticket, html } = JSON.parse(await begin());
  code.innerHTML = html;
  code.dataset.ticket = ticket;
  say("Waiting for your signer…");
  const wait = async () => {
    while (code.dataset.ticket === ticket) {
      const progress = JSON.parse(await look(ticket));
      if (progress.done) return finish(progress);
      offerApproval(progress.approve_at);
      await sleep(1);
    }
  };
  wait().catch((error) => {
    code.replaceChildren();
    say(words(error), true);
  });
}

const signInWithPhone = () =>
  signWithPhone(() => ask("/console/sign-in/phone", {}), (ticket) => ask("/console/sign-in/phone/progress", { ticket }), () => location.reload());

/** A browser that blocks cookies has none. */
function tabStorage() {
  try {
    return sessionStorage;
  } catch {
    return null;
  }
}

/** With a code in the address it joins, and without one it makes a member an invite. @param {HTMLElement} region */
async function openJoinPage(region) {
  const code = new URLSearchParams(location.hash.slice(1)).get("code") ?? "";
  /** @param {string} step @param {Record<string, string>} [fields] */
  const send = (step, fields) => ask("/join", { step, code, ...fields });
  /** @param {{ html: string }} answer */
  const show = ({ html }) => {
    region.innerHTML = html;
    showLocalTimes(region);
    say("");
  };
  /** A reload may find the code used up, and then shows this again. @param {{ html: string }} answer */
  const finish = (answer) => {
    show(answer);
    if (code) tabStorage()?.setItem(code, answer.html);
  };
  show({ html: "" });
  show({ html: await send("look").catch((error) => tabStorage()?.getItem(code) ?? Promise.reject(error)) });
  onClick("#extension", async () => {
    const signed = await signWithExtension(JSON.parse(await send("event")));
    finish(JSON.parse(await send("signed", { event: JSON.stringify(signed) })));
  });
  onClick("#phone", () => signWithPhone(() => send("phone"), (ticket) => send("progress", { ticket }), finish));
}

/** @param {HTMLElement} button */
async function copy(button) {
  const field = document.getElementById(button.dataset.copy ?? "");
  if (!(field instanceof HTMLInputElement)) return;
  field.select();
  // Without TLS there is no clipboard, and the link is left selected.
  await navigator.clipboard.writeText(field.value);
  button.textContent = "Copied";
}

async function signInWithToken() {
  await ask("/console/sign-in/token", { token: location.hash.slice(1) });
  location.replace(location.pathname);
}

/** Posts to a page that may ask a remote signer, which may want an approval. @param {string} url @param {Record<string, string>} fields */
function askAndWatchSigner(url, fields) {
  const look = async () => offerApproval(JSON.parse(await ask("/console/session")).approve_at);
  const timer = setInterval(() => look().catch(() => {}), 2000);
  return ask(url, fields).finally(() => clearInterval(timer));
}

/** @param {HTMLFormElement} form */
const fieldsOf = (form) => Object.fromEntries([...new FormData(form)].map(([name, value]) => [name, String(value)]));

/** @param {HTMLFormElement} form */
async function publish(form) {
  const isEdited = all("#edit-blocks textarea").some((box) => box instanceof HTMLTextAreaElement && box.value !== box.defaultValue);
  if (isEdited) throw new Error("You have edited the blocked text. Press “Try these words” first, to see what they catch.");
  const url = form.getAttribute("action") ?? "";
  const fields = fieldsOf(form);
  if (form.dataset.signer === "extension") {
    const { sig } = await signWithExtension(JSON.parse(await ask(`${url}/event?id=${fields.id}`)));
    say("Publishing…");
    await ask(url, { ...fields, sig });
  } else {
    say("Waiting for your signer, and then for the relays…");
    await askAndWatchSigner(url, fields);
  }
  location.reload();
}

/** An action that the server takes once its description is signed. @param {HTMLFormElement} form */
async function sendSigned(form) {
  const url = form.getAttribute("action") ?? "";
  const fields = fieldsOf(form);
  say("Waiting for your signer…");
  let answer = JSON.parse(await askAndWatchSigner(url, fields));
  if (answer.sign) answer = JSON.parse(await ask(url, { ...fields, signed: JSON.stringify(await signWithExtension(answer.sign)) }));
  if (answer.next) location.assign(answer.next);
  else location.reload();
}

async function fillNames() {
  const people = all(".person[data-key]");
  if (people.length === 0) return;
  const keys = [...new Set(people.map((person) => person.dataset.key))].join();
  const names = JSON.parse(await ask("/console/names", { keys }));
  for (const person of people) {
    person.querySelector(".name")?.replaceChildren(names[person.dataset.key ?? ""] ?? "");
    delete person.dataset.key;
  }
}

/** Replaces a region with its newer self, for as long as the server marks it live. @param {HTMLElement} region */
async function keepLive(region) {
  const isHeld = () => document.hidden || all(`#pause:checked, #${region.id} input:checked`).length > 0;
  while (region.dataset.live) {
    await sleep(Number(region.dataset.live));
    if (isHeld()) continue;
    try {
      const page = new DOMParser().parseFromString(await ask(location.href), "text/html");
      const newer = page.getElementById(region.id);
      if (!newer) return location.reload();
      showLocalTimes(newer);
      region.dataset.live = newer.dataset.live ?? "";
      for (const { id } of all(`#${region.id} details[id][open]`)) page.getElementById(id)?.setAttribute("open", "");
      if (newer.innerHTML === region.innerHTML || isHeld()) continue;
      const focused = region.contains(document.activeElement) ? document.activeElement : null;
      const href = focused?.getAttribute("href");
      // A button that the keyboard is on cannot be found again, so it is left in place.
      if (focused?.matches(":focus-visible") && !href) continue;
      region.replaceChildren(...newer.childNodes);
      all(`#${region.id} a`).find((link) => link.getAttribute("href") === href)?.focus({ preventScroll: true });
      await fillNames();
    } catch (error) {
      if (error instanceof Refusal && error.status === SIGNED_OUT) return location.reload();
    }
  }
}

/** @param {HTMLElement} region */
async function load(region) {
  try {
    region.innerHTML = await ask(region.dataset.load ?? "");
    showLocalTimes(region);
    await fillNames();
  } catch (error) {
    region.querySelector("p")?.replaceChildren(words(error));
  }
  all("#sign button")[0]?.removeAttribute("disabled");
}

/** @param {HTMLTextAreaElement} editor */
function checkWhileTyping(editor) {
  const [problems] = all("#problems");
  editor.addEventListener("input", async () => {
    const json = editor.value;
    await sleep(0.4);
    if (json !== editor.value) return;
    const html = await ask("/console/policy/check", { json }).catch(() => "");
    if (json !== editor.value) return;
    problems.innerHTML = html;
    editor.ariaInvalid = String(problems.querySelector("[data-line]") !== null);
  });
  /** Selects from the mistake to the end of its line. @param {unknown} button */
  const show = (button) => {
    if (!(button instanceof HTMLElement) || !button.dataset.line) return;
    const lines = editor.value.split("\n").slice(0, Number(button.dataset.line));
    const end = lines.join("\n").length;
    const rest = [...(lines.at(-1) ?? "")].slice(Number(button.dataset.column) - 1).join("");
    editor.focus();
    editor.setSelectionRange(end - rest.length, end);
    editor.scrollTop = (lines.length - 5) * parseFloat(getComputedStyle(editor).lineHeight);
  };
  problems.addEventListener("click", (event) => show(event.target));
  show(problems.querySelector("[data-line]"));
}

/** A form with much work in it is only sent once the server is known to take it. @param {HTMLFormElement} form */
function sendSafely(form) {
  let isChecked = false;
  form.addEventListener("submit", (event) => {
    if (isChecked) return;
    event.preventDefault();
    attempt(async () => {
      await ask("/console/session");
      isChecked = true;
      form.requestSubmit(event.submitter);
      isChecked = false;
    });
  });
}

onClick("#extension", signInWithExtension);
onClick("#phone", signInWithPhone);
for (const region of all("#join")) {
  attempt(() => openJoinPage(region));
  addEventListener("hashchange", () => location.reload());
}
addEventListener("click", ({ target }) => target instanceof HTMLElement && target.dataset.copy && copy(target).catch(() => {}));
if (all("[data-token]").length > 0) {
  if (location.hash) attempt(signInWithToken);
  addEventListener("hashchange", () => attempt(signInWithToken));
}
for (const form of document.forms) {
  if ("keep" in form.dataset) sendSafely(form);
  if (form.dataset.signer || "signed" in form.dataset) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      attempt(() => (form.dataset.signer ? publish(form) : sendSigned(form)));
    });
  }
}
for (const editor of all("#json")) if (editor instanceof HTMLTextAreaElement) checkWhileTyping(editor);
showLocalTimes(document);
all("[data-live]").forEach(keepLive);
all("[data-load]").forEach(load);
// A page is whole without its names.
fillNames().catch(() => {});
