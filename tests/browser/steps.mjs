// What a person does in the browser, and running a list of such steps.

import assert from "node:assert/strict";

import { browser, faults, openBrowser } from "./stage.mjs";

/** Clicks once the page's script has run. */
export async function click(target) {
  await target.waitFor();
  await target.page().waitForLoadState();
  await target.click();
}

export const press = (page, name) => click(page.getByRole("button", { name, exact: true }).first());
export const follow = (page, name) => click(page.getByRole("link", { name }).first());
export const sees = (page, text) => page.locator("main").filter({ hasText: text }).waitFor();

export async function signIn(plugin, name) {
  const page = await openBrowser(plugin.url, name);
  await press(page, "Use a browser extension");
  return page;
}

export async function publish(page) {
  await press(page, "Sign and publish");
  await sees(page, "Your change is published");
}

export async function run(steps) {
  try {
    for (const [name, step] of Object.entries(steps)) {
      console.log(name);
      await step();
    }
  } catch (error) {
    for (const page of browser.contexts().flatMap((context) => context.pages())) console.error(`--- ${await page.innerText("main")}`);
    console.error(faults);
    throw error;
  } finally {
    await browser.close();
  }
  assert.deepEqual(faults, []);
  console.log("all held");
  process.exit(0);
}
