// The network page and a link's history, against real testbeds and a server that lies.

import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import {
  AIR,
  assertReadable,
  browser,
  DESK,
  eventually,
  PHONE,
  picture,
  reads,
  scenario,
} from "./scenario.js";

/** @import { AddressInfo } from "node:net" */
/** @import { Page } from "playwright-core" */

const ACKNOWLEDGING = AIR.replace("slot_chips = 500", "slot_chips = 1500, acknowledge = true");

/** @type {(page: Page, level: RegExp) => Promise<void>} */
async function assertHistory(page, level) {
  await reads(page, "#link-note", level);
  await eventually(async () => {
    const texts = (await page.locator("#link-plot text").allTextContents()).join();
    assert.match(texts, /SNR, dB.*\d\d:\d\d:\d\d.*delivered, %/s);
  });
  const csv = await page.request.get(
    new URL((await page.locator("#link-csv").getAttribute("href")) ?? "", page.url()).href,
  );
  assert.match(await csv.text(), /^unix_time_s,duration_s,snr_db,delivery_ratio\n\d/);
  await eventually(async () => {
    const box = (await page.locator("#link-plot").boundingBox()) ?? assert.fail();
    await page.mouse.click(box.x + box.width - 28 - 0.07 * (box.width - 80), box.y + 50);
    assert.match(await page.locator("#link-value").innerText(), /\d dB/);
  });
  await assertReadable(page);
  await picture(page, `history-${page.viewportSize()?.width}`);
  await page.getByRole("button", { name: "Close" }).click();
}

await scenario(
  "a testbed shows its one-way link, its history and its nodes",
  async (bench, open) => {
    const links = [
      [1, 2, 35],
      [2, 1, 20],
      [3, 1, 25],
    ].map(([from, to, db]) => `{ from = ${from}, to = ${to}, snr_db = ${db} }`);
    const { url } = await bench.testbed(`${ACKNOWLEDGING}
    testbed.nodes = [{ id = 1, name = "roof" }, { id = 2 }, { id = 3 }]
    testbed.links = [${links}]`);
    const page = await open(url);
    await reads(page, "#description", /^3 daemons with 3 links, 1 of them one-way/);
    await reads(page, "#links", /^3 → roof: 2[45]\.\d dB, one-way/);
    for (const viewport of [PHONE, DESK]) {
      await page.setViewportSize(viewport);
      await assertReadable(page);
      await picture(page, `network-${viewport.width}`);
      await page.locator("#matrix .number.one-way").click();
      await reads(page, "#link-title", /^3 → roof$/);
      await assertHistory(page, /^2[45]\.\d to 2[45]\.\d dB/);
    }
    const own = await open((await page.locator("#daemons a").first().getAttribute("href")) ?? "");
    await reads(own, "#name", /^roof$/);
    assert.match(await own.title(), / · roof · rollcall$/);
    await reads(own, "#one-way", /^One-way: 3\. .* does not hear us/);
    for (const viewport of [PHONE, { width: 1280, height: 720 }]) {
      await own.setViewportSize(viewport);
      await assertReadable(own);
      await picture(own, `node-${viewport.width}`);
      await own.getByRole("button", { name: "2", exact: true }).click();
      await assertHistory(own, /^(19|20)\.\d to (19|20)\.\d dB.* % delivered/);
    }
  },
);

await scenario("a node that moves leaves its track on the map", async (bench, open) => {
  const gateways = [
    [0, 0],
    [300, 0],
    [300, 300],
    [0, 300],
  ].map(([x, y], index) => `{ id = ${index + 9}, x_m = ${x}, y_m = ${y}, transmit = false }`);
  const { url } = await bench.testbed(`${AIR}
    sim.reference_snr_db = 100
    protocol = { p_transmit = 0.2, quiet_slots = 1000000 }
    testbed.nodes = [${gateways}, { id = 1, x_m = 150, y_m = 150 }, { id = 2, x_m = 60, y_m = 100, speed_mps = 2 }]`);
  const page = await open(url);
  await reads(page, "#fixes", /^Node 2: ([5-9]\d|[12]\d\d) m east, (9\d|10\d) m north, within/);
  await eventually(async () =>
    assert.match((await page.locator("#map .track").getAttribute("d")) ?? "", /L.*L/),
  );
  await picture(page, "track");
});

await scenario("200 daemons stay readable, and what they send stays text", async (bench, open) => {
  const markup = "<img src=x onerror=alert(1)>";
  const row = {
    first_heard_s: 0,
    last_heard_s: 1,
    bursts: 9,
    cfo_hz: 0,
    delay_chips: 0,
    confidence: 1,
    restored: false,
  };
  let isHung = false;
  const server = createServer(({ url = "" }, response) => {
    const node = Number(url.split("/")[1]);
    if (node === 7 && isHung) return;
    const neighbors = Array.from({ length: 20 }, (_, index) => {
      const link = node === 3 && index === 0 ? "one-way" : "two-way";
      return { ...row, node: ((node + index) % 200) + 1, snr_db: 45 - 2 * index, link };
    });
    const diagnosis = node === 5 ? { time_s: 1, cause: "clipping", message: markup } : null;
    const table = { node, receiver: node === 5 ? markup : `pi-${node}`, time_s: 1, neighbors };
    response.end(
      JSON.stringify(url.endsWith("status") ? { health: { ok: true }, diagnosis } : table),
    );
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  bench.defer(() => server.close().closeAllConnections());
  const { port } = /** @type {AddressInfo} */ (server.address());
  const urls = Array.from({ length: 200 }, (_, index) => `http://127.0.0.1:${port}/${index + 1}`);
  writeFileSync(bench.path("daemons"), urls.join("\n"));
  const { url } = await bench.launch([
    "network",
    "--file",
    bench.path("daemons"),
    "--listen",
    "127.0.0.1:0",
  ]);
  const page = await open(url);
  await reads(page, "#description", /^200 daemons with 4\s000 links, 1 of them one-way/);
  isHung = true;
  await reads(page, "#faults", /^<img src=x onerror=alert\(1\)>: <img.*\spi-7 is silent for \d/s);
  assert.equal(await page.locator("main img").count(), 0);
  await reads(page, "#description", /3\s980 links/);
  for (const viewport of [PHONE, DESK]) {
    await page.setViewportSize(viewport);
    await assertReadable(page);
    await picture(page, `network-200-${viewport.width}`);
  }
  await page.locator("#filter").fill("pi-200");
  await reads(page, "#daemons", /^pi-200 20 neighbors$/);
  assert.equal(await page.locator("#matrix .number").count(), 20);
});

await browser.close();
