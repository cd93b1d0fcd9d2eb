// Adds lists from outside through the console in Chromium, and drops one.

import { follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { eventually, hex, inspect, npub, sign, startPlugin, startRelay } from "./stage.mjs";

const relay = await startRelay();
const plugin = await startPlugin(relay);
const comesTo = (isAdmitted, name, text) => eventually(`${name}: ${isAdmitted}`, async () => (await plugin.admits(name, 7, text)) === isAdmitted);
const LONG = "x".repeat(7000);

let owner;

await run({
  async "the policy's page leads to the lists"() {
    await relay.publish(sign("fred", 10000, "", [["p", hex("bo")]]));
    await relay.publish(sign("rita", 30382, "", [["d", hex("una")], ["rank", "80"]]));
    await relay.publish(sign("olga", 10040, "", [["30382:rank", hex("rita"), relay.url]]));
    owner = await signIn(plugin, "olga");
    await owner.getByRole("radio", { name: /^public/i }).check();
    await press(owner, "Review");
    await publish(owner);
    await owner.goto(`${plugin.url}policy`);
    await follow(owner, "Lists");
    await sees(owner, /The policy names no list/);
  },

  async "a friend's npub shuts out whom they mute, and the review says who that is"() {
    await owner.getByLabel("Its address").fill(npub("fred"));
    await owner.locator("#purpose").selectOption("advice");
    await press(owner, "Review");
    await sees(owner, /Who gains and who loses.*1 person/s);
    await publish(owner);
    await comesTo(false, "bo", "hello");
  },

  async "the owner's own provider of ranks is offered"() {
    await owner.goto(`${plugin.url}lists`);
    await sees(owner, /The mute list of.*Found.*1 person.*Your provider of ranks/s);
    await inspect(owner, "lists");
    await comesTo(false, "una", LONG);
    await owner.locator("#add-ranks").getByRole("button").click();
    await sees(owner, /has not been fetched yet/);
    await publish(owner);
    await comesTo(true, "una", LONG);
  },

  async "a list can be dropped"() {
    await owner.goto(`${plugin.url}lists`);
    await sees(owner, /rank is 50 or more.*Puts people in the tier trusted.*1 person/s);
    await owner.locator("#lists li").filter({ hasText: "mute list" }).getByRole("button").click();
    await publish(owner);
    await comesTo(true, "bo", "hello again");
  },
});
