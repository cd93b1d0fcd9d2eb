// The first policy for a relay that people use already, in Chromium.

import assert from "node:assert/strict";
import { appendFileSync } from "node:fs";

import { follow, press, publish, run, sees, signIn } from "./steps.mjs";
import { WITH_STRFRY, eventually, folder, hex, inspect, sign, startPlugin, startRelay } from "./stage.mjs";

const relay = await startRelay();
await relay.publish(sign("olga", 0, JSON.stringify({ name: "Owner" })));
await relay.publish(sign("olga", 3, "", [["p", hex("mia")]]));
for (const [name, shown, notes] of [["mia", "Followed User", 4], ["max", "Daily User", 9], ["sam", "Advertiser", 6], ["una", "Rare User", 1]]) {
  await relay.publish(sign(name, 0, JSON.stringify({ name: shown })));
  for (let number = 0; number < notes; number++) {
    const note = sign(name, 1, `Note ${number}`);
    await relay.publish(note);
    appendFileSync(`${folder}/db.jsonl`, `${JSON.stringify(note)}\n`);
  }
}
const plugin = await startPlugin(relay, "--observe", ...WITH_STRFRY);

let owner;
await run({
  async "nobody is locked out before there is a policy"() {
    assert.equal(await plugin.admits("max"), true);
    owner = await signIn(plugin, "olga");
    await sees(owner, "anyone may write for now");
    await sees(owner, "A process runs with --observe");
  },

  async "the review counts the refused events, and the present users can be let in"() {
    await press(owner, "Review");
    await sees(owner, "this policy takes 7 and refuses 19");
    await sees(owner, /Daily User.*10 events.*Advertiser.*7 events.*Rare User/s);
    await inspect(owner, "first-review");
    await owner.getByRole("checkbox", { name: /Advertiser/ }).uncheck();
    await press(owner, "Let the ticked people in");
    await sees(owner, "this policy takes 19 and refuses 7");
    await publish(owner);
  },

  async "dates are in the browser's time zone"() {
    const devtools = await owner.context().newCDPSession(owner);
    await devtools.send("Emulation.setTimezoneOverride", { timezoneId: "Asia/Kolkata" });
    await follow(owner, "Overview");
    const date = owner.locator("[data-moment]").first();
    const moment = new Date(1000 * Number(await date.getAttribute("data-moment")));
    const minutes = String((moment.getUTCMinutes() + 30) % 60).padStart(2, "0");
    await eventually("the date is local", async () => new RegExp(`:${minutes}\\s*([AP]M)?$`).test(await date.getAttribute("title")));
    await sees(owner, "The server's setup");
    await inspect(owner, "overview-setup");
  },

  async "the storage page says what fills the relay"() {
    await follow(owner, "Storage");
    await sees(owner, /notes \(kind 1\)/i);
    await inspect(owner, "storage");
  },
});
