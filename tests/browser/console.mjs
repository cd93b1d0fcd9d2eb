// Runs a community through the console in Chromium, from the first visit on. Each step builds on the one before.

import assert from "node:assert/strict";

import { RelayPool } from "applesauce-relay";
import { NostrConnectProvider, PrivateKeySigner } from "applesauce-signers";

import { click, follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { eventually, hex, inspect, namesShown, npub, openBrowser, secret, sign, startLaptop, startPlugin, startRelay } from "./stage.mjs";

const MARKUP = "<img src=x onerror=alert(1)>";
const crowd = ["mia", "max", ...Array.from({ length: 12 }, (_, number) => `member ${number}`)];
const follows = (names) => sign("adam", 3, "", names.map((name) => ["p", hex(name)]));

const relay = await startRelay();
for (const [name, profile] of Object.entries({
  olga: { name: "Owner" },
  adam: { name: "Admin" },
  mia: { name: "mia", display_name: "First Member", nip05: "first@members.example" },
  max: { name: MARKUP },
  sam: { name: "Stranger" },
})) {
  await relay.publish(sign(name, 0, JSON.stringify(profile)));
}
await relay.publish(follows(crowd));
await relay.publish(sign("mia", 1, `Cheap airdrop ${MARKUP}`));
const plugin = await startPlugin(relay);

const comesTo = (isAdmitted, ...write) => eventually(`${write}: ${isAdmitted}`, async () => (await plugin.admits(...write)) === isAdmitted);

async function search(page, text) {
  await page.goto(`${plugin.url}people`);
  await page.getByRole("searchbox").fill(text);
  await page.keyboard.press("Enter");
  await page.waitForURL(/q=/);
}

async function policyAsJson(page) {
  await page.goto(`${plugin.url}policy/json`);
  return JSON.parse(await page.getByLabel("The policy as JSON").inputValue());
}

let owner, admin;
const steps = {
  async "a member cannot sign in"() {
    const page = await signIn(plugin, "mia");
    await sees(page, "not an owner or an admin");
    await inspect(page, "sign-in");
  },

  async "going back keeps the form, and what arrives during the click does not spoil it"() {
    owner = await signIn(plugin, "olga");
    await sees(owner, "Set up your relay");
    await owner.getByRole("textbox", { name: "Admins" }).fill(npub("adam"));
    await owner.getByLabel("I am an admin too").uncheck();
    await inspect(owner, "setup");
    const asked = new Promise((resolve) => owner.route("**/impact?*", resolve, { times: 1 }));
    await press(owner, "Review");
    const impact = await asked;
    const response = await impact.fetch();
    await namesShown(owner);
    await owner.getByRole("link", { name: "Back", exact: true }).hover();
    await owner.mouse.down();
    await Promise.all([owner.waitForEvent("requestfinished"), impact.fulfill({ response })]);
    // A later answer has been read, so the page has had its chance to show the first.
    await owner.evaluate(async () => (await fetch("/console/icon.svg", { cache: "no-store" })).text());
    await owner.mouse.up();
    assert.equal(await owner.getByRole("textbox", { name: "Admins" }).inputValue(), npub("adam"));
  },

  async "the first visit sets up a community"() {
    await press(owner, "Review");
    await sees(owner, "15 people may now write");
    await sees(owner, /Admin\s*npub1\S+ becomes an admin/);
    await inspect(owner, "setup-review");
    await publish(owner);
    assert.equal(await owner.getByText("Accepted").count(), 2);
    await inspect(owner, "published");
    await comesTo(true, "mia");
  },

  async "a refusal arrives live, is explained, and is answered by keyboard"() {
    admin = await signIn(plugin, "adam");
    await follow(admin, "Refusals");
    await sees(admin, "Nothing has been refused lately");
    for (const kind of [1, 7]) assert.equal(await plugin.admits("sam", kind), false);
    await sees(admin, /Stranger.*2 refusals/);
    await inspect(admin, "refusals");
    await admin.getByRole("link", { name: /reactions/i }).press("Enter");
    await sees(admin, "Nobody has let them in");
    await inspect(admin, "refusal");
    await admin.getByRole("button", { name: "Allow", exact: true }).press("Enter");
    await sees(admin, "1 person may now write");
    await admin.locator("#sign button:enabled").press("Enter");
    await sees(admin, "Your change is published");
    await comesTo(true, "sam");
  },

  async "people are found by name, NIP-05 name and npub, and names stay text"() {
    for (const text of ["first mem", "first@members.example", npub("mia"), npub("mia").slice(0, 12)]) {
      await search(admin, text);
      await sees(admin, /First Member\s*npub1.*Followed by\s*Admin/);
      assert.equal(await admin.locator("#people li").count(), 1);
    }
    await follow(admin, /^Members/);
    await sees(admin, MARKUP);
    assert.equal(await admin.locator("main img").count(), 0);
    await inspect(admin, "people");
  },

  async "a ban survives a refused signature and a relay that is down, and is undone"() {
    await follow(admin, /First Member/);
    await inspect(admin, "person");
    await press(admin, "Ban");
    await sees(admin, "1 person may no longer write");
    await sees(admin, `Cheap airdrop ${MARKUP}`);
    await inspect(admin, "review");
    admin.refuses = true;
    await press(admin, "Sign and publish");
    await sees(admin, "the user said no");
    admin.refuses = false;
    await relay.goDown();
    await press(admin, "Sign and publish");
    await sees(admin, "No relay took it");
    assert(await plugin.admits("mia"));
    await relay.comeUp();
    await publish(admin);
    await comesTo(false, "mia");
    await press(admin, "Undo");
    await publish(admin);
    await comesTo(true, "mia");
  },

  async "the overview tells of a wiped follow list, and its admin restores it"() {
    await plugin.write(follows([]));
    await comesTo(false, "mia");
    await owner.goto(plugin.url);
    await sees(owner, /shrank from 14 keys to 0.*restore it/);
    await inspect(owner, "overview-warning");
    await admin.goto(`${plugin.url}people`);
    await press(admin, "Restore my follows");
    await sees(admin, "14 people may now write");
    await publish(admin);
    await comesTo(true, "mia");
    await eventually("all is well", async () => (await (await owner.reload()).text()).includes("All is well"));
    await sees(owner, /Accepted\s*\d+.*Not a member\s*\d+/);
    assert((await owner.locator("svg rect.series1").count()) > 0);
    await inspect(owner, "overview");
  },

  async "the forms lose no field, nor a change that someone made meanwhile"() {
    const before = await policyAsJson(owner);
    await follow(owner, "Policy");
    await owner.getByLabel("Blocked words").fill("airdrop");
    await owner.getByLabel("Largest event").fill("large");
    await press(owner, "Review changes");
    await sees(owner, "This must be a size, such as 64 KiB");
    await inspect(owner, "policy");
    await owner.getByLabel("Largest event").fill("64 KiB");

    const other = await signIn(plugin, "olga");
    await sees(other, "Overview");
    await other.goto(`${plugin.url}people?show=staff`);
    await other.getByLabel("Their npub").fill(npub("ada"));
    await press(other, "Make admin");
    await publish(other);

    await press(owner, "Review changes");
    await sees(owner, /The policy changed while you were working.*Largest event: 64 KiB \(was 128 KiB\)/);
    await sees(owner, /refuses 1\..*the policy in force takes 1\..*Blocked words/);
    await publish(owner);
    const after = await policyAsJson(owner);
    assert.deepEqual(after.policy_admins.toSorted(), [npub("ada"), npub("adam")].toSorted());
    const global = { ...before.global, size_limit: 65536, deny_words: ["airdrop"] };
    assert.deepEqual(after, { ...before, global, policy_admins: after.policy_admins });
  },

  async "a mistake in the JSON is shown in its place"() {
    const editor = owner.getByLabel("The policy as JSON");
    const text = await editor.inputValue();
    await editor.fill(text.replace('"size_limit": 65536', '"size_limt": 65536'));
    await sees(owner, "did you mean `size_limit`?");
    await click(owner.getByRole("button", { name: /^Line \d+/ }));
    assert.match(await editor.evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd)), /^"size_limt"/);
    await inspect(owner, "policy-json");
    await editor.fill(JSON.stringify({ ...JSON.parse(text), kind: { blacklist: [7] } }));
    await press(owner, "Review changes");
    await sees(owner, "Reactions (kind 7) will be refused");
    await publish(owner);
    await comesTo(false, "mia", 7);
  },

  async "history shows who did it, and rolls back"() {
    await follow(owner, "History");
    await sees(owner, /Owner\s*npub1\S+ changed the policy.*Reactions \(kind 7\) will be refused/);
    await inspect(owner, "history");
    await press(owner, "Go back to this version");
    await sees(owner, "will no longer be refused");
    await publish(owner);
    await comesTo(true, "mia", 7);
  },

  async "the review counts those whom a web of trust would let in"() {
    await relay.publish(sign("mia", 3, "", [["p", hex("finn")]]));
    await owner.goto(`${plugin.url}policy`);
    await owner.getByLabel("followed by this many members").fill("1");
    await press(owner, "Review changes");
    await sees(owner, /1 person may now write.*the follows of 13 members are not counted/);
  },

  async "an admin sees only what they may change"() {
    await admin.goto(`${plugin.url}policy`);
    assert.deepEqual(await admin.locator("legend").allTextContents(), ["Kinds of event", "Limits", "Spam"]);
    await admin.getByLabel("Blocked words").fill("casino");
    await inspect(admin, "policy-admin");
    await press(admin, "Review changes");
    await publish(admin);
    await comesTo(false, "mia", 1, "casino");
    await admin.goto(`${plugin.url}people?show=staff`);
    assert.equal(await admin.getByRole("button", { name: /Dismiss|Make/ }).count(), 0);
  },

  async "a phone's signer signs in, and dismisses an admin"() {
    const page = await openBrowser(`${plugin.url}people?show=staff`);
    await press(page, "Use a signer on your phone");
    const address = await page.locator("#signer-address").getAttribute("href");
    await inspect(page, "sign-in-phone");
    const kinds = [];
    const onSignEvent = ({ kind }) => kinds.push(kind) > 0;
    const upstream = new PrivateKeySigner(secret("olga"));
    await new NostrConnectProvider({ relays: [relay.url], upstream, pool: new RelayPool(), onSignEvent }).start(address);
    await sees(page, "Appoint someone");
    await inspect(page, "staff");
    await click(page.locator("li", { has: page.getByText("Admin", { exact: true }).and(page.locator("bdi")) }).getByRole("button"));
    await sees(page, "may no longer write");
    await publish(page);
    assert.deepEqual(kinds, [27235, 12345]);
    await admin.reload();
    await sees(admin, "Sign in");
  },

  async "a laptop that knows only the owner and a relay does the same"() {
    const page = await openBrowser(await startLaptop(relay, "olga"));
    await sees(page, "counted on the relay's own server");
    await follow(page, "People");
    await click(page.getByText("Allow or ban someone new"));
    await page.getByLabel("Their npub").fill(npub("nia"));
    await press(page, "Allow");
    await publish(page);
    await comesTo(true, "nia");
  },
};

await run(steps);
