// Ends a wave of spam in Chromium, from its first note to a clean relay.

import assert from "node:assert/strict";
import { appendFileSync, readFileSync } from "node:fs";

import { follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { WITH_STRFRY, eventually, folder, hex, inspect, now, sign, startPlugin, startRelay } from "./stage.mjs";

const plugin = await startPlugin(await startRelay(), ...WITH_STRFRY);
const stored = () => readFileSync(`${folder}/db.jsonl`, "utf8").split("\n").filter(Boolean).map((line) => JSON.parse(line));

/** As a relay does, it stores what the plugin accepts. */
async function post(name, text) {
  const event = sign(name, 1, text, [], now());
  const isAccepted = await plugin.write(event);
  if (isAccepted) appendFileSync(`${folder}/db.jsonl`, `${JSON.stringify(event)}\n`);
  return isAccepted;
}

const OFFER = 'Claim your free tokens now <img src="https://evil.example/x"> before the doors close at midnight';
const spam = (number) => post(`spammer ${number}`, `${OFFER} ${number} https://a${number}.prize.example/win`);

let admin;
const row = (list, text) => admin.locator(`#${list} li`).filter({ hasText: text });

await run({
  async "an open relay begins quietly"() {
    const tiers = [{ name: "trusted", who: { members: true } }, { name: "stranger" }];
    const policy = { default_policy: "allow", owners: [hex("olga")], policy_admins: [hex("adam")], tiers };
    assert(await plugin.write(sign("olga", 12345, JSON.stringify(policy))));
    assert(await plugin.write(sign("adam", 3, "", [["p", hex("mia")]])));
    admin = await signIn(plugin, "adam");
    await follow(admin, "Activity");
    await sees(admin, "No text has come three times");
    await inspect(admin, "activity-quiet");
  },

  async "a wave appears by itself, and its text stays text"() {
    await post("nia", "Hello! I am new here, and I mostly write about bread and bicycles.");
    await post("troll", "You are all fools");
    for (let number = 0; number < 25; number++) assert(await spam(number));
    await post("mia", "Do not click on https://prize.example, it is a scam");
    await sees(admin, /A wave of writes is coming in.*25 notes by 25 keys.*25 got in.*<img src=/s);
    assert.equal(await admin.locator('main img, main a[href^="http"]').count(), 0);
    await inspect(admin, "activity");
    await follow(admin, "Overview");
    await follow(admin, "See what they say");
    await follow(admin, "Last day");
    await sees(admin, /24 hours ago.*25 notes by 25 keys/s);
  },

  async "several things are ticked, and stay so while more spam comes"() {
    await row("texts", "Claim").getByLabel("Block texts like this").check();
    await row("sites", "prize.example").getByLabel("Block").check();
    await row("newcomers", "bread").getByLabel("Trust the author").check();
    assert(await spam(25));
    await row("newcomers", "fools").getByLabel("Ban the author").check();
    await press(admin, "Review what is ticked");
    await sees(admin, /27 of the latest 29 notes.*1 note by people whom you trust.*it is a scam/s);
    await inspect(admin, "block-review");
  },

  async "one signature stops it and cleans the relay"() {
    await admin.getByLabel("Also remove the 27 events").check();
    assert(await spam(26));
    await publish(admin);
    await eventually("the spam is gone", () => stored().length === 2);
    assert.deepEqual(stored().map((event) => event.pubkey), [hex("nia"), hex("mia")]);
    assert.equal(await spam(27), false);
    assert.equal(await post("troll", "Let me back in"), false);
    await follow(admin, "the trash");
    await sees(admin, /27 events like a blocked text/);
    await inspect(admin, "block-trash");
    await follow(admin, "Activity");
    await sees(admin, /Text blocked.*Site blocked/s);
    await inspect(admin, "activity-blocked");
  },

  async "the refusals show their texts, and are filtered"() {
    await follow(admin, "Refusals");
    await sees(admin, /Let me back in.*Claim your free tokens/s);
    await inspect(admin, "refusals-texts");
    await follow(admin, "Banned 1");
    await admin.getByText("Claim your free tokens").waitFor({ state: "detached" });
    await sees(admin, "Let me back in");
  },
});
