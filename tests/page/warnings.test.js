// What the page says while something is wrong or the radio rests, and that it stops saying so.

import assert from "node:assert/strict";
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import {
  AIR,
  assertReadable,
  browser,
  editAnswers,
  eventually,
  NETWORK,
  PHONE,
  picture,
  reads,
  scenario,
  viewOf,
} from "./scenario.js";

/** @import { Page } from "playwright-core" */

/** @type {(page: Page, pattern: RegExp) => Promise<void>} */
const stopsWarning = (page, pattern) =>
  eventually(async () =>
    assert.doesNotMatch((await page.locator("#alert").textContent()) ?? "", pattern),
  );

/** @param {Page} page */
async function assertPlotsAreOld(page) {
  for (const plot of ["#curve", "#slots", "#spectrum"]) {
    await reads(page, `${plot}-age`, /^old: .* ago$/);
    const filter = await page.locator(plot).evaluate((svg) => getComputedStyle(svg).filter);
    assert.equal(filter, "grayscale(1)");
  }
}

await scenario("a duplicate id is a warning while it lasts", async (bench, open) => {
  const config = `${AIR}\n${bench.radio(bench.beacon(AIR, 5))}\nprotocol.ttl_s = 600`;
  const daemon = await bench.start(`${config}\nnode.id = 5`);
  // The daemon reports it once in a TTL, and this page opens too late for that.
  await eventually(async () => assert.ok((await viewOf(daemon.url)).status.counters.duplicate_ids));
  const page = await open(daemon.url);
  await reads(page, "#alert", /Another node sends with our id, 5/);
  await reads(page, "#state", /Needs attention/);
  daemon.reload(`${config}\nnode.id = 6`);
  await stopsWarning(page, /our id/);
});

await scenario("a refused reload and failing saves warn until mended", async (bench, open) => {
  const directory = bench.path("state");
  const state = `node.state_dir = ${JSON.stringify(directory)}`;
  const network = `${AIR}\n${state}\nsim.nodes = [{ id = 2, distance_m = 10 }]`;
  const daemon = await bench.start(network);
  const page = await open(daemon.url);
  daemon.reload(`${network}\nprotocol.no_such_key = 1`);
  await reads(page, "#alert", /last reload was refused/);

  const table = await eventually(
    async () => readdirSync(directory).find((name) => name.endsWith(".json")) ?? assert.fail(),
  );
  const obstacle = `${directory}/${table}.new`;
  mkdirSync(obstacle);
  daemon.reload(network.replace("id = 2", "id = 3"));
  await reads(page, "#alert", /table cannot be saved/);
  await stopsWarning(page, /reload/);
  await picture(page, "failing-saves");
  rmSync(obstacle, { recursive: true });
  await stopsWarning(page, /saved/);
});

await scenario("a driver that keeps crashing warns between crashes", async (bench, open) => {
  const { url } = await bench.start(`${AIR}\n${bench.radio()}`);
  for (const reopens of [0, 1, 2]) {
    await eventually(async () => {
      const { radio } = (await viewOf(url)).status;
      assert.ok(radio.up && radio.reopens >= reopens);
    });
    if (reopens < 2) writeFileSync(bench.path("faults"), "abort once");
  }
  const page = await open(url);
  await reads(page, "#alert", /failed and was reopened \d times in the last minute: \w/);
  await reads(page, "#state", /Needs attention/);
  await picture(page, "crashes");
});

await scenario("the diagnosis is a warning while it lasts, and stays text", async (bench, open) => {
  const page = await open((await bench.start(NETWORK)).url, { viewport: PHONE });
  const message = "12 beacons lie about 51 kHz high: set <b>`ppm = -56`</b>";
  await editAnswers(page, (view) => {
    view.status.diagnosis = { cause: "off_frequency", message, time_s: 1.2 };
    view.status.health = { ok: true, reason: null };
  });
  await reads(page, "#alert", new RegExp(message));
  await reads(page, "#state", /Needs attention/);
  assert.equal(await page.locator("#alert b").count(), 0);
  await picture(page, "diagnosis");
  await page.unrouteAll({ behavior: "wait" });
  await stopsWarning(page, /beacons/);
});

await scenario("an empty band is named on the page", async (bench, open) => {
  const page = await open((await bench.start(`${AIR}\n[sim]\nmean_nodes = 0`)).url);
  await reads(page, "#alert", /there is only noise: check/i);
});

await scenario("in a sleep the plots are old, and the next round is due", async (bench, open) => {
  const { url } = await bench.start(`${NETWORK}
    protocol = { quiet_slots = 200, after_round = "sleep", round_interval_s = 110 }`);
  const page = await open(url);
  const secondsLeft = async () =>
    Number((await reads(page, "#alert", /radio sleeps.* next round starts in (\d+) s/))[1]);
  const atFirst = await secondsLeft();
  await eventually(async () => assert.ok((await secondsLeft()) < atFirst));
  await reads(page, "#state", /Asleep/);
  await assertPlotsAreOld(page);
  await assertReadable(page);
  await picture(page, "asleep");
});

await scenario("with no radio the plots are old, and the cause is given", async (bench, open) => {
  const page = await open((await bench.start(`${AIR}\n${bench.radio()}`)).url);
  await reads(page, "#radio", /soapy, up/);
  writeFileSync(bench.path("faults"), "unplugged");
  await reads(page, "#alert", /^The radio is down: \w.* round .* samples come/s);
  await assertPlotsAreOld(page);
  await picture(page, "no-radio");
  rmSync(bench.path("faults"));
  await reads(page, "#spectrum-age", /^$/);
});

await browser.close();
