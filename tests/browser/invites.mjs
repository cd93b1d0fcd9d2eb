// Grows a community by invites in Chromium, through the gateway: from making the link to the newcomer's first note.

import assert from "node:assert/strict";

import { RelayPool } from "applesauce-relay";
import { NostrConnectProvider, PrivateKeySigner } from "applesauce-signers";

import { hex, inspect, openBrowser, secret, sign, startGateway, startRelay } from "./stage.mjs";
import { click, follow, press, publish, run, sees, signIn } from "./steps.mjs";

const MARKUP = "<img src=x onerror=alert(1)>";
const relay = await startRelay(`Garden ${MARKUP}`);
for (const [name, shown] of Object.entries({ olga: "Owner", adam: "Admin", nia: "Newcomer", finn: "Friend" })) {
  await relay.publish(sign(name, 0, JSON.stringify({ name: shown })));
}
const policy = { default_policy: "deny", owners: [hex("olga")], policy_admins: [hex("adam")], policy_follow_whitelist_enabled: true };
await relay.publish(sign("olga", 12345, JSON.stringify(policy)));
const gateway = await startGateway(relay);
const linkOn = (page) => page.getByLabel("The invite's link").inputValue();
const admitted = async () => [await gateway.admits("nia"), await gateway.admits("finn")];
const rowOf = (page, name) => page.locator("li").filter({ has: page.locator(`> div > .person:has-text("${name}")`) });

let owner, admin, link;
await run({
  async "an owner switches invites on, for members too"() {
    owner = await signIn(gateway, "olga");
    await follow(owner, "Invites");
    await press(owner, "Switch on invites");
    await sees(owner, "Invites are switched on");
    await publish(owner);
    await follow(owner, "Policy");
    await owner.getByLabel("People that each member may invite").fill("2");
    await press(owner, "Review changes");
    await publish(owner);
  },

  async "an admin makes a link, and its holder is writing after one signature"() {
    admin = await signIn(gateway, "adam");
    await follow(admin, "Invites");
    await press(admin, "Make a link");
    link = await linkOn(admin);
    await inspect(admin, "invites");

    const newcomer = await openBrowser(link, "nia");
    await sees(newcomer, new RegExp(`Garden <img.*Admin.* has invited you`));
    await inspect(newcomer, "join");
    assert.deepEqual(await admitted(), [false, false]);
    await press(newcomer, "Use a browser extension");
    await sees(newcomer, "Welcome, you are now a member");
    assert.deepEqual(await admitted(), [true, false]);
    await newcomer.goto(link);
    await newcomer.reload();
    await sees(newcomer, "Welcome, you are now a member");
    await sees(await openBrowser(link, "una"), "That invite code is used up");
  },

  async "the newcomer invites a friend, who joins with a phone"() {
    const member = await openBrowser(link.split("#")[0], "nia");
    await press(member, "Use a browser extension");
    const friend = await openBrowser(await linkOn(member));
    await inspect(member, "join-invite");
    await press(friend, "Use a signer on your phone");
    const address = await friend.locator("#signer-address").getAttribute("href");
    const kinds = [];
    const onSignEvent = ({ kind }) => kinds.push(kind) > 0;
    const relays = new URL(address).searchParams.getAll("relay");
    await new NostrConnectProvider({ relays, upstream: new PrivateKeySigner(secret("finn")), pool: new RelayPool(), onSignEvent }).start(address);
    await sees(friend, "Welcome");
    assert.deepEqual([kinds, await admitted()], [[28934], [true, true]]);
  },

  async "removing says how many lose access, and an owner adopts what is left"() {
    await admin.goto(`${gateway.url}invited`);
    await rowOf(admin, "Admin").filter({ hasText: "2 people came in through them" }).waitFor();
    await inspect(admin, "invited");
    await click(rowOf(admin, "Newcomer").getByRole("link", { name: "Remove or adopt" }));
    await sees(admin, "2 people would lose access");
    await inspect(admin, "branch");
    await press(admin, "Remove");
    await rowOf(admin, "Friend").filter({ hasText: "No access" }).waitFor();
    assert.deepEqual(await admitted(), [false, false]);

    await owner.goto(`${gateway.url}invited`);
    await follow(owner, "Remove or adopt");
    await press(owner, "Adopt this branch");
    await rowOf(owner, "Friend").filter({ hasText: "Invited by Owner" }).waitFor();
    assert.deepEqual(await admitted(), [false, true]);
  },

  async "an invite that is deleted admits nobody"() {
    await admin.goto(`${gateway.url}invites`);
    await press(admin, "Make a link");
    const deleted = await linkOn(admin);
    await press(admin, "Delete");
    await sees(admin, "There are none");
    await sees(await openBrowser(deleted), "invalid invite code");
  },
});
