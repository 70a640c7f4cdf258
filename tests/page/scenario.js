// Opens pages, and waits for what they show.

import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import axe from "axe-core";
import { DEADLINE_MS, launch } from "./browser.js";
import { Bench } from "./daemon.js";

/** @import { BrowserContextOptions, Page } from "playwright-core" */
/** @import { View } from "../../daemon/src/services/page/assets/view.js" */

export const PHONE = { width: 320, height: 640 };
export const DESK = { width: 1360, height: 860 };
export const WALL = { width: 1920, height: 1080 };

/** An air that costs little. Slots are 5 ms, and the simulator gives 200 kS/s. */
export const AIR =
  "air = { degree = 6, nodes = 12, chip_rate = 100e3, slot_chips = 500, max_cfo_hz = 1e3 }";
export const NETWORK = `${AIR}
  sim.nodes = [{ id = 2, distance_m = 10 }, { id = 5, distance_m = 25 }]
  sim.protocol.quiet_slots = 1000000`;

/** A busy machine may shed samples or stall, and the page says so. */
export const IN_CONTACT = "body:not([data-state=waiting], [data-state=gone])";

export const browser = await launch();

/** @typedef {(url: string, options?: BrowserContextOptions) => Promise<Page>} Open */

/**
 * A test whose pages must raise no error, and ask for nothing outside their own address.
 * @param {string} name
 * @param {(bench: Bench, open: Open) => Promise<void>} body
 * @param {RegExp} [expected] Matches the messages on the console that are no fault.
 */
export async function scenario(name, body, expected) {
  if (!name.includes(process.env.ONLY ?? "")) return;
  const bench = new Bench();
  /** @type {string[]} */
  const faults = [];
  /** @type {Open} */
  const open = async (url, options) => {
    const page = await browser.newPage({ viewport: DESK, ...options });
    bench.defer(() => page.close());
    page.setDefaultTimeout(DEADLINE_MS);
    page.on("pageerror", (error) => faults.push(`${error.stack}`));
    page.on("console", (message) => {
      if (message.type() === "error" && !expected?.test(message.text()))
        faults.push(message.text());
    });
    page.on("request", (request) => {
      if (!request.url().startsWith(url)) faults.push(`asked for ${request.url()}`);
    });
    const answer = await page.goto(url);
    assert.match(answer?.headers()["content-security-policy"] ?? "", /script-src 'self';/);
    await page.locator(IN_CONTACT).waitFor();
    return page;
  };
  await test(name, async () => {
    try {
      await body(bench, open);
    } finally {
      await bench.close();
      assert.deepEqual(faults, []);
    }
  });
}

/**
 * Repeats `check` until it no longer throws.
 * @template T
 * @param {() => Promise<T>} check
 */
export async function eventually(check) {
  const deadline = performance.now() + DEADLINE_MS;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await sleep(100);
    }
  }
}

/** @type {(page: Page, selector: string, pattern: RegExp) => Promise<RegExpMatchArray>} */
export const reads = (page, selector, pattern) =>
  eventually(async () => {
    const text = await page.locator(selector).innerText();
    return text.match(pattern) ?? assert.fail(`${selector} reads "${text}", not ${pattern}`);
  });

/** @type {(page: Page, nodes: number[]) => Promise<void>} */
export const lists = (page, nodes) =>
  eventually(async () => {
    assert.deepEqual((await page.getByRole("rowheader").allInnerTexts()).map(Number), nodes);
  });

/** @type {(page: Page, selector: string) => Promise<string>} */
export const label = async (page, selector) =>
  (await page.locator(selector).getAttribute("aria-label")) ?? "";

/** @type {(url: string) => Promise<View>} */
export const viewOf = async (url) => (await fetch(new URL("page/view", url))).json();

/** @type {(page: Page, edit: (view: View) => void) => Promise<unknown>} */
export async function editAnswers(page, edit) {
  const view = await viewOf(page.url());
  return page.route("**/page/view", (route) => {
    edit(view);
    return route.fulfill({ json: view });
  });
}

/**
 * Keeps a picture in the directory that SCREENSHOTS names, if it names one.
 * @type {(page: Page, name: string) => Promise<void>}
 */
export async function picture(page, name) {
  const directory = process.env.SCREENSHOTS;
  if (directory) await page.screenshot({ path: `${directory}/${name}.png`, fullPage: true });
}

/**
 * Nothing sticks out sideways, and axe finds no barrier. It tries again, since rows change under it.
 * @param {Page} page
 */
export async function assertReadable(page) {
  await page.evaluate(axe.source);
  await eventually(async () => {
    const overflow = await page.evaluate(() => {
      const boxes = [...document.querySelectorAll("html, section, dl > div, .scrolls")];
      return boxes.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.outerHTML);
    });
    assert.deepEqual(overflow, []);
    /** @type {axe.AxeResults} */
    const { violations } = await page.evaluate("axe.run({ preload: false })");
    assert.deepEqual(
      violations.map(({ id, nodes }) => `${id}: ${nodes[0]?.html}`),
      [],
    );
  });
}
