// Runs a public relay through the console in Chromium: setting it up, trusting someone, and editing its tiers.

import assert from "node:assert/strict";

import { click, follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { eventually, inspect, npub, startPlugin, startRelay } from "./stage.mjs";

const relay = await startRelay();
const plugin = await startPlugin(relay);
const LONG = "x".repeat(7000);
const comesTo = (isAdmitted, name, text) => eventually(`${name}: ${isAdmitted}`, async () => (await plugin.admits(name, 7, text)) === isAdmitted);

let owner;
const tier = (name) => owner.locator("details").filter({ hasText: new RegExp(`Tier \\d: ${name}`) });
const open = (name) => click(tier(name).locator("summary"));

await run({
  async "the public preset is offered before the open one"() {
    owner = await signIn(plugin, "olga");
    await sees(owner, /public.*open.*It stops no flood/is);
    await owner.getByRole("radio", { name: /^public/i }).check();
    await press(owner, "Review");
    await sees(owner, /trusted, regular, stranger.*In the tier stranger|In the tier stranger.*trusted, regular, stranger/s);
    await inspect(owner, "public-review");
    await publish(owner);
    await comesTo(true, "una", "hello");
    await comesTo(false, "una", LONG);
  },

  async "a person's page gives their tier and what would raise it, and trusts them"() {
    await owner.goto(`${plugin.url}people/${npub("una")}`);
    await sees(owner, /Tier: stranger.*To reach regular, it takes having written here on 5 earlier days \(0 now\)/s);
    await inspect(owner, "person-tier");
    await press(owner, "Trust");
    await publish(owner);
    await comesTo(true, "una", LONG);
    await owner.goto(`${plugin.url}people/${npub("una")}`);
    await sees(owner, /Tier: trusted.*Trusted by/s);
    await press(owner, "Take back");
    await publish(owner);
    await comesTo(false, "una", LONG);
    await comesTo(true, "una", "still welcome");
  },

  async "the forms change nothing by themselves"() {
    await follow(owner, "Policy");
    await press(owner, "Review changes");
    await sees(owner, "This changes nothing");
  },

  async "the forms edit a tier, and add one"() {
    await follow(owner, "Policy");
    await open("stranger");
    await tier("stranger").getByLabel("Longest text").fill("short");
    await press(owner, "Review changes");
    await sees(owner, "This must be a size, such as 64 KiB");
    await inspect(owner, "policy-tiers");
    await tier("stranger").getByLabel("Longest text").fill("5");
    await owner.getByLabel("Name of a new tier").fill("guests");
    await press(owner, "Add it");
    await tier("guests").getByLabel("Takes these people").fill(npub("nia"));
    await press(owner, "Review changes");
    await sees(owner, /In the tier guests.*is put in this tier.*In the tier stranger.*Longest text: 5 bytes \(was 6 kB\)/s);
    await inspect(owner, "tiers-review");
    await publish(owner);
    await comesTo(false, "max", "too long");
    assert(await plugin.admits("nia", 7, LONG));
  },

  async "tiers are removed, and the usual ones come back with one tick"() {
    await follow(owner, "Policy");
    for (const name of ["trusted", "regular", "guests", "stranger"]) {
      await open(name);
      await tier(name).getByLabel("Remove this tier").check();
    }
    await press(owner, "Review changes");
    await sees(owner, "stops no flood");
    await publish(owner);
    await comesTo(true, "max", LONG);
    await follow(owner, "Policy");
    await owner.getByLabel("Stop spam with the usual three tiers").check();
    await press(owner, "Review changes");
    await publish(owner);
    await comesTo(false, "max", LONG);
  },
});
