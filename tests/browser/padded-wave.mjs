// Ends a wave whose notes share only their first sentence, under an earlier `public` preset, and then takes up today's.

import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";

import { click, follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { WITH_STRFRY, eventually, folder, hex, inspect, now, npub, secret, sign, startPlugin, startRelay } from "./stage.mjs";

const plugin = await startPlugin(await startRelay(), ...WITH_STRFRY);
const jsonLines = (path) => readFileSync(path, "utf8").split("\n").filter(Boolean).map((line) => JSON.parse(line));
const stored = () => jsonLines(`${folder}/db.jsonl`);

/** As a relay does, it stores what the plugin accepts. Each author has an address of their own. */
async function post(name, text) {
  const event = sign(name, 1, text, [], now());
  const isAccepted = await plugin.write(event, `192.0.2.${secret(name)[0]}`);
  if (isAccepted) appendFileSync(`${folder}/db.jsonl`, `${JSON.stringify(event)}\n`);
  return isAccepted;
}

const PASSAGE = "free bitcoin airdrop today, limited offer for early users";
const SENTENCE = `Claim your ${PASSAGE} only!`;
const word = (seed) => String.fromCharCode(...secret(seed).subarray(0, 6).map((byte) => 97 + (byte % 26)));
const padding = (seed) => Array.from({ length: 25 }, (_, number) => word(`${seed} ${number}`)).join(" ");
let spammers = 0;
const spam = () => post(`spammer ${++spammers}`, `${SENTENCE} ${padding(spammers)}`);

let admin, owner;
const rows = (page, list) => page.locator(`#${list} li`);
const typedWords = () => admin.getByLabel("Block words or a link that you type");
const trustButtons = () => admin.getByRole("button", { name: /^Trust/, includeHidden: true });

async function search(words) {
  await admin.getByRole("searchbox").fill(words);
  await press(admin, "Search");
  await admin.waitForURL((url) => url.searchParams.get("q") === words);
}

async function explainRefusalOf(name) {
  await follow(admin, "Refusals");
  await search(npub(name));
  await click(rows(admin, "refusals").getByRole("link").first());
  await sees(admin, "What refused it");
  return admin.locator("#cause").innerText();
}

await run({
  async "the relay runs the last release's preset"() {
    const [, preset] = jsonLines(new URL("../../src/admin/preset/earlier.jsonl", import.meta.url)).findLast(([name]) => name === "public");
    const global = { ...preset.global, write_deny: [hex("bo")] };
    assert(await plugin.write(sign("olga", 12345, JSON.stringify({ ...preset, global, owners: [hex("olga")], policy_admins: [hex("adam")] }))));
    assert(await post("nia", "Hello! I am new here, and I mostly write about bread and bicycles."));
    admin = await signIn(plugin, "adam");
    await sees(admin, /A better preset.*An owner can take it up/s);
    await follow(admin, "Activity");
    await sees(admin, "No text has come three times");
  },

  async "the wave is one group, and what is being typed stays"() {
    await typedWords().pressSequentially("half a th");
    while (spammers < 100) assert(await spam());
    await sees(admin, "100 notes by 100 keys");
    await admin.keyboard.type("ought");
    assert.equal(await typedWords().inputValue(), "half a thought");
    await typedWords().clear();
    assert.equal(await rows(admin, "texts").count(), 1);
    assert.equal(await rows(admin, "texts").locator("blockquote").first().innerText(), SENTENCE);
  },

  async "the first note stays unfolded while more come"() {
    await click(admin.getByText("The first of them"));
    while (spammers < 120) assert(await spam());
    await sees(admin, /A wave of writes is coming in.*120 notes by 120 keys.*120 got in/s);
    assert(await rows(admin, "texts").getByText(padding(1)).isVisible());
    await inspect(admin, "padded-activity");
  },

  async "the admin edits the sample, and one signature cleans the relay"() {
    await rows(admin, "texts").getByLabel("Block texts like this").check();
    await press(admin, "Review what is ticked");
    await sees(admin, "120 of the latest 121 notes");
    await click(admin.getByText("Edit the blocked text"));
    await admin.getByLabel("Words that all of the spam has").fill(PASSAGE);
    await press(admin, "Sign and publish");
    await sees(admin, "You have edited the blocked text");
    await inspect(admin, "padded-review");
    await press(admin, "Try these words");
    await admin.getByLabel("Words that all of the spam has").waitFor({ state: "hidden" });
    await admin.getByLabel("Also remove the 120 events").check();
    await publish(admin);
    await eventually("the spam is gone", () => stored().length === 1);
    assert.equal(stored()[0].pubkey, hex("nia"));
    assert.equal(await spam(), false);
    await inspect(admin, "padded-published");
  },

  async "the block is lifted from its Published page"() {
    await press(admin, "Lift the block");
    await sees(admin, "120 deleted events will come back");
    await inspect(admin, "padded-lift");
    await publish(admin);
    await eventually("the notes are back", () => stored().length === 121);
    assert(await spam());
  },

  async "typed words are kept for going back, and block the wave"() {
    await follow(admin, "Activity");
    await typedWords().fill(PASSAGE);
    await press(admin, "Review what is ticked");
    await follow(admin, "Back");
    assert.equal(await typedWords().inputValue(), PASSAGE);
    await press(admin, "Review what is ticked");
    await admin.getByLabel("Also remove the 121 events").check();
    await publish(admin);
    await eventually("the spam is gone", () => stored().length === 1);
  },

  async "an owner sees the admin's block"() {
    owner = await signIn(plugin, "olga");
    await follow(owner, "Activity");
    await sees(owner, new RegExp(`Text blocked.*Blocks in force.*${PASSAGE}.*Blocked by`, "s"));
    assert.equal(await rows(owner, "blocks").locator(`a[href*="${npub("adam")}"]`).count(), 1);
    assert.equal(await owner.getByRole("button", { name: "Lift the block" }).count(), 0);
    await inspect(owner, "padded-owner");
  },

  async "an honest newcomer comes first in a flood of refusals, which has pages and a search"() {
    assert.equal(await post("lee", `My first essay, on sourdough. ${"It rises slowly. ".repeat(400)}`), false);
    for (let number = 0; number < 70; number++) assert.equal(await spam(), false);
    await follow(admin, "Refusals");
    await sees(admin, "1 to 30 of 72");
    assert.match(await rows(admin, "refusals").first().innerText(), /My first essay/);
    await admin.getByRole("searchbox").pressSequentially("sour");
    assert.equal(await spam(), false);
    await sees(admin, "1 to 30 of 73");
    assert.equal(await admin.getByRole("searchbox").inputValue(), "sour");
    await inspect(admin, "padded-refusals");
    await follow(admin, "Next");
    await sees(admin, "31 to 60 of 73");
    await search("Sourdough");
    assert.equal(await rows(admin, "refusals").count(), 1);
    await inspect(admin, "padded-search");
  },

  async "a refusal names its cause and whose that is, and offers Trust only where it helps"() {
    const names = (name) => admin.locator(`#cause a[href*="${npub(name)}"]`).count();
    assert((await explainRefusalOf(`spammer ${spammers}`)).includes(PASSAGE));
    assert.deepEqual([await names("adam"), await trustButtons().count()], [1, 0]);
    await inspect(admin, "padded-why-passage");

    assert.match(await explainRefusalOf("lee"), /Longest text.*tiers\[2\]\.global\.content_limit/s);
    assert.deepEqual([await names("olga"), await trustButtons().count()], [1, 2]);
    await inspect(admin, "padded-why-size");

    for (let number = 0; await post("max", padding(`max ${number}`)); number++) assert(number < 30);
    assert.match(await explainRefusalOf("max"), /24 .*hour by one author/);
    assert.deepEqual([await names("olga"), await trustButtons().count()], [1, 2]);
    await inspect(admin, "padded-why-budget");
  },

  async "Enter on a box reviews what is ticked, and the block is lifted from Activity"() {
    await follow(admin, "Activity");
    const box = rows(admin, "newcomers").filter({ hasText: "bread" }).getByLabel("Trust the author");
    await box.check();
    await box.press("Enter");
    await admin.waitForURL(/review/);
    assert(!(await admin.innerText("main")).includes(PASSAGE));
    await follow(admin, "Activity");
    await click(rows(admin, "blocks").getByRole("button", { name: "Lift the block" }));
    await publish(admin);
    assert(await spam());
  },

  async "the owner takes up the better preset, and keeps the ban"() {
    await follow(owner, "Overview");
    await sees(owner, "A better preset");
    await inspect(owner, "preset-offer");
    await press(owner, "Review the difference");
    await owner.getByRole("button", { name: "Sign and publish", disabled: false }).waitFor();
    await inspect(owner, "preset-review");
    await publish(owner);
    await follow(owner, "Overview");
    await sees(owner, "The last day");
    assert.equal(await owner.locator("#preset").count(), 0);
    assert.equal(await post("bo", "Let me back in"), false);
    for (let number = 0; await spam(); number++) assert(number < 10, "the wave still gets in");
  },
});
