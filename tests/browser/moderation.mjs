// Moderates a community in Chromium: the relay key, the queue of reports, bans with terms, and deleting.

import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";

import { nip19 } from "nostr-tools";

import { WITH_STRFRY, eventually, folder, hex, inspect, now, npub, sign, startPlugin, startRelay } from "./stage.mjs";
import { click, follow, press, publish, run, sees, signIn } from "./steps.mjs";

const MARKUP = "<img src=x onerror=alert(1)>";
const relay = await startRelay();
for (const [name, shown] of Object.entries({ olga: "Owner", adam: "Admin", mia: "First Member", max: "Second Member", bo: "Noisy Member" })) {
  await relay.publish(sign(name, 0, JSON.stringify({ name: shown })));
}
const policy = { default_policy: "deny", owners: [hex("olga")], policy_admins: [hex("adam")], policy_follow_whitelist_enabled: true };
await relay.publish(sign("olga", 12345, JSON.stringify(policy)));
await relay.publish(sign("adam", 3, "", ["mia", "max", "bo"].map((name) => ["p", hex(name)])));
const plugin = await startPlugin(relay, ...WITH_STRFRY);

function store(name, content) {
  const note = sign(name, 1, content);
  appendFileSync(`${folder}/db.jsonl`, `${JSON.stringify(note)}\n`);
  return note;
}
const isStored = (note) => readFileSync(`${folder}/db.jsonl`, "utf8").includes(note.id);
const report = async (name, note, text = "") => assert(await plugin.write(sign(name, 1984, text, [["p", note.pubkey], ["e", note.id, "spam"]], now())));
const [spam, joke, rant, older] = [`Cheap airdrop\n${MARKUP}`, "A harmless joke", "A rant", "An older note"].map((text) => store("bo", text));
const card = (page, text) => page.locator("section", { hasText: text });

let owner, admin;
await run({
  async "an owner switches the relay key on with one signature"() {
    admin = await signIn(plugin, "adam");
    await follow(admin, "Reports");
    await sees(admin, "An owner can switch it on here");
    owner = await signIn(plugin, "olga");
    await follow(owner, "Reports");
    await inspect(owner, "relay-key");
    await press(owner, "Switch on the relay key");
    await sees(owner, "may act for the staff");
    await publish(owner);
    await follow(owner, "Done");
    await sees(owner, "No reports are waiting");
    assert.equal(await owner.getByText("Moderate from any client").count(), 0);
  },

  async "members' reports are grouped, and an admin dismisses one case and removes the other"() {
    await report("mia", spam, MARKUP);
    await report("max", spam);
    await report("max", joke);
    await eventually("all are in the queue", async () => (await admin.reload()) && (await admin.getByText("Reported by").count()) === 3);
    await card(admin, "2 reports").filter({ hasText: `Cheap airdrop ${MARKUP}` }).filter({ hasText: "First Member" }).waitFor();
    await inspect(admin, "reports");
    assert(isStored(spam));

    admin.refuses = true;
    await click(card(admin, "A harmless joke").getByRole("button", { name: "Dismiss" }));
    await sees(admin, "Your signer did not sign");
    admin.refuses = false;
    await click(card(admin, "A harmless joke").getByRole("button", { name: "Dismiss" }));
    await card(admin, "A harmless joke").waitFor({ state: "detached" });

    await press(admin, "Remove");
    await sees(admin, "is deleted from the relay");
    await publish(admin);
    await eventually("the note is deleted", () => !isStored(spam));
    await follow(admin, "Done");
    await sees(admin, "No reports are waiting");
    assert(isStored(joke) && !(await plugin.write(spam)));
  },

  async "an admin's report acts, shows in the history, and is undone by the owner"() {
    await report("adam", rant, "too much");
    await eventually("the note is deleted", () => !isStored(rant));
    await owner.goto(`${plugin.url}history`);
    await card(owner, "through the relay key").filter({ hasText: "spam: too much" }).waitFor();
    await follow(owner, "Reports");
    await follow(owner, "Removed 2");
    await inspect(owner, "removed");
    await click(owner.locator("li", { hasText: nip19.noteEncode(rant.id) }).getByRole("button", { name: "Lift the ban" }));
    await sees(owner, "Removed 1");
    await eventually("the note is back", () => isStored(rant));
    assert(await plugin.write(rant));
  },

  async "a ban has a reason and an end, and deletes nothing until someone asks"() {
    await admin.goto(`${plugin.url}people/${npub("bo")}`);
    await click(admin.getByText("With a reason or an end"));
    await admin.getByLabel("Reason").fill(`Spam ${MARKUP}`);
    await admin.getByLabel("For how long").selectOption("A week");
    await press(admin, "Ban like this");
    await sees(admin, "The reason is public");
    await publish(admin);
    await admin.goto(`${plugin.url}people/${npub("bo")}`);
    await sees(admin, /Banned by .* until .*20\d\d.*Spam <img/);
    await inspect(admin, "banned");
    assert(isStored(older) && !(await plugin.admits("bo")));

    await follow(admin, "Delete their events");
    await sees(admin, "holds 3 events");
    await inspect(admin, "purge");
    await press(admin, "Delete them");
    await sees(admin, "holds no event of theirs");
    assert(!isStored(older) && !isStored(joke));
  },

  async "the trash shows who deleted what, and brings it back"() {
    await admin.goto(`${plugin.url}reports`);
    await follow(admin, "Trash");
    const purge = admin.locator("li", { hasText: "Deleted by" });
    await purge.filter({ hasText: "3 events of" }).waitFor();
    await inspect(admin, "trash");
    await click(purge.getByRole("button", { name: "Restore" }));
    await purge.waitFor({ state: "detached" });
    assert(isStored(older) && isStored(joke) && !isStored(spam));

    await press(admin, "Restore");
    await sees(admin, "will come back from the trash");
    await publish(admin);
    await eventually("the note is back", () => isStored(spam));
  },
});
