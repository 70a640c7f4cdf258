// What the page shows of a crowd, and of what has happened.

import assert from "node:assert/strict";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import {
  AIR,
  assertReadable,
  browser,
  editAnswers,
  eventually,
  label,
  lists,
  NETWORK,
  PHONE,
  picture,
  reads,
  scenario,
  viewOf,
  WALL,
} from "./scenario.js";

await scenario(
  "a crowd is summed up, sorted and pointed at",
  async (bench, open) => {
    const daemon = await bench.start(NETWORK);
    const page = await open(daemon.url, { viewport: WALL });
    await lists(page, [2, 5]);
    let size = 75;
    await editAnswers(page, (view) => {
      const row = view.neighbors[0] ?? assert.fail("the table is empty");
      const nodes = Array.from({ length: size }, (_, index) => index + 1);
      view.neighbors = nodes.map((node) => ({
        ...row,
        node,
        snr_db: { 40: 60, 41: 2 }[node] ?? 8 + ((node * 7) % 37),
        last_heard_s: view.status.time_s - (node === 9 ? 25 : 0),
      }));
      view.slots.bursts = nodes.map((node) => [view.slots.last - ((node * 13) % 60), node]);
    });
    await daemon.kill();
    await reads(page, "#extremes", /Strongest\s+40 at 60 dB.*Weakest\s+41 at 2 dB.*silent\s+9 /s);
    assert.deepEqual(await page.locator("#roster .silent").allInnerTexts(), ["9"]);
    assert.equal(await page.locator("#roster .weak").getByText("41").count(), 1);

    const plot = (await page.locator("#slots").boundingBox()) ?? assert.fail();
    assert.ok(plot.height > 5 * size, `${plot.height}`);
    await page.locator("#slots").hover();
    await reads(page, "#slots-note", /^Node (39|4\d): .* dB, last heard .* in slot/);
    await picture(page, "crowd-75");

    for (const first of [/^40\s/, /^41\s/]) {
      await page.getByRole("button", { name: "SNR" }).click();
      await reads(page, "#neighbors", first);
    }
    await page.getByRole("button", { name: "Heard" }).click();
    await reads(page, "#neighbors", /^9\s/);
    const headOffset = await page.locator(".scrolls:has(#neighbors)").evaluate((box) => {
      box.scrollTop = 500;
      const head = box.querySelector("th")?.getBoundingClientRect().top ?? Number.NaN;
      return box.scrollTop && head - box.getBoundingClientRect().top + 1;
    });
    assert.equal(Math.round(headOffset), 1);
    await page.setViewportSize(PHONE);
    await assertReadable(page);
    await picture(page, "crowd-75-phone");

    size = 500;
    await page.setViewportSize(WALL);
    await reads(page, "#roster", /500$/);
    await page.evaluate(() => scrollTo(0, 0));
    const roster = (await page.locator("#crowd").boundingBox()) ?? assert.fail();
    assert.ok(roster.y + roster.height < WALL.height);
    await picture(page, "crowd-500");
    // Chromium asks for the icon again when a sort changes the address.
  },
  /net::ERR_CONNECTION_REFUSED/,
);

await scenario(
  "a few neighbors have extremes and news, and keep their order",
  async (bench, open) => {
    const page = await open((await bench.start(`${NETWORK}\nnode.id = 1`)).url);
    await reads(page, "#extremes", /Strongest\s+2 at.*Weakest\s+5 at/s);
    await reads(page, "#one-way", /set acknowledge = true/);
    await page.getByRole("button", { name: "Node" }).click();
    await page.reload();
    await lists(page, [5, 2]);
    await editAnswers(page, ({ neighbors, status: { time_s } }) => {
      const [old = {}, young = {}] = neighbors;
      Object.assign(old, { first_heard_s: time_s - 90, last_heard_s: time_s - 20 });
      Object.assign(young, { first_heard_s: time_s - 1, last_heard_s: time_s });
    });
    await reads(page, "#neighbors", /^5\s.*\snew\s.*\s2\s.*\ssilent\s+2\d s ago$/s);
  },
);

await scenario(
  "on a phone a crowd can be tapped, and the restored stand apart",
  async (bench, open) => {
    const { url } = await bench.start(NETWORK);
    const page = await open(url, { viewport: PHONE, hasTouch: true });
    await lists(page, [2, 5]);
    await editAnswers(page, (view) => {
      const row = view.neighbors[0] ?? assert.fail("the table is empty");
      view.neighbors = Array.from({ length: 64 }, (_, index) => {
        const link = /** @type {typeof row.link} */ (index === 23 ? "one-way" : "two-way");
        return { ...row, node: index + 1, snr_db: index, restored: index >= 24, link };
      });
    });
    await reads(page, "#grades", /unheard for \d+ s: 0\s+restored, and not heard since: 40/);
    await reads(page, "#extremes", /^Strongest\s+24 at/);
    assert.ok(
      ((await page.getByRole("button", { name: "Node" }).boundingBox())?.height ?? 0) >= 44,
    );
    const [plot, hint] = await Promise.all(
      ["#slots", "#slots-note"].map(async (each) => {
        await page.locator("#slots-title").evaluate((title) => title.scrollIntoView());
        return (await page.locator(each).boundingBox()) ?? assert.fail();
      }),
    );
    assert.ok(plot && hint && hint.y >= plot.y + plot.height);
    await page.locator("#roster").getByRole("button", { name: "2", exact: true }).tap();
    await reads(page, "#link-note", /dB\. Last heard at/);
    await page.keyboard.press("Escape");
    await page.setViewportSize({ width: 1280, height: 720 });
    await page.evaluate(() => scrollTo(0, 0));
    await reads(page, "#one-way", /^One-way: 24\./);
    assert.ok(((await page.locator("#one-way").boundingBox())?.y ?? 720) < 600);
  },
);

await scenario("nodes join and leave, and rounds stand side by side", async (bench, open) => {
  const { url } = await bench.start(`${AIR}
    protocol = { quiet_slots = 100, ttl_s = 2, round_interval_s = 600 }
    sim.protocol.quiet_slots = 1000000
    sim.nodes = [
      { id = 2, distance_m = 10, leave_s = 5 },
      { id = 5, distance_m = 25, join_s = 3, leave_s = 7 },
    ]`);
  const page = await open(url);
  await reads(page, "#changes", /Node 5 left.*Node 2 left.*Node 5 joined.*Node 2 joined/s);
  await reads(page, "#changes", /began: a newcomer was heard.*began: the daemon started/s);
  await reads(page, "#rounds", /newcomer\s+\d\.\d\d s\s+\d+\s+quiet.*startup\s+\d\.\d\d s\s/s);
  await reads(page, "#countdown", /after \d\.\d s and \d+ slots.* next round starts in \d+ min/);
  await reads(page, "#summary", /^Neighbors\s+0\s+the last left .* ago/);
  await picture(page, "all-left");
});

await scenario("a table restored from a week ago shows its age", async (bench, open) => {
  const directory = bench.path("state");
  const state = `node.state_dir = ${JSON.stringify(directory)}`;
  const first = await bench.start(`${NETWORK}\n${state}`);
  await eventually(async () => assert.equal((await viewOf(first.url)).neighbors.length, 2));
  first.signal("SIGTERM");
  await first.ended;
  const file = `${directory}/${readdirSync(directory).find((name) => name.endsWith(".json"))}`;
  const table = JSON.parse(readFileSync(file, "utf8"), (key, value) =>
    key.endsWith("unix_s") ? value - 7 * 86400 : value,
  );
  writeFileSync(file, JSON.stringify(table));
  const { url } = await bench.start(`${AIR}\n${state}\n${bench.silentSource("samples")}`);
  const page = await open(url, { viewport: PHONE });
  await reads(page, "#neighbors", /^2\s.*restored\s+7 days ago\s+5\s.*restored\s+7 days ago$/s);
  await reads(page, "#summary", /2 restored, heard 7 days ago/);
  await assertReadable(page);
  await picture(page, "restored");
});

await scenario("a reload that changes [http] keeps the history", async (bench, open) => {
  const config = `${NETWORK}\nprotocol = { quiet_slots = 200, round_interval_s = 600 }`;
  const daemon = await bench.start(config);
  const before = await open(daemon.url);
  await reads(before, "#countdown", /^Ended/);
  const curve = await label(before, "#curve");
  await before.close();
  const url = daemon.nextUrl();
  daemon.reload(config, 'hosts = ["roof.example"]');
  const after = await open(await url);
  await reads(after, "#countdown", /^Ended/);
  await reads(after, "#rounds", /^[^\n]*startup[^\n]*$/);
  assert.equal(await label(after, "#curve"), curve);
});

await scenario(
  "the result of the last round stays after the daemon exits",
  async (bench, open) => {
    const config = `${NETWORK}\nprotocol = { after_round = "exit", quiet_slots = 1000000 }`;
    const daemon = await bench.start(config);
    const page = await open(daemon.url);
    await lists(page, [2, 5]);
    daemon.reload(config.replace("1000000 }", "1000000, target_neighbors = 2 }"));
    await daemon.ended;
    await reads(page, "#alert", /has ended after its round\. What you see is from/);
    await reads(page, "#state", /Finished/);
    await reads(page, "#rounds", /startup\s+[\d.]+ s\s.*target\s+2$/);
    await picture(page, "finished");
  },
  /net::ERR_/,
);

await scenario("selected text outlasts a refresh, and no text is tiny", async (bench, open) => {
  const page = await open((await bench.start(NETWORK)).url);
  await lists(page, [2, 5]);
  const selection = () => page.evaluate(() => `${getSelection()}`);
  await page.locator("#neighbors").selectText();
  const selected = await selection();
  for (let polls = 0; polls < 3; polls += 1) await page.waitForRequest("**/page/view");
  assert.match(selected, /^2\s/);
  assert.equal(await selection(), selected);
  await page.evaluate(() => getSelection()?.removeAllRanges());
  await page.locator("#neighbors:not(.held)").waitFor();

  await page.setViewportSize(PHONE);
  const sizes = await page
    .locator("small, footer a, .note, .plot")
    .evaluateAll((all) => all.map((each) => Number.parseFloat(getComputedStyle(each).fontSize)));
  assert.ok(Math.min(...sizes) >= 12, `${sizes}`);
  for (const link of await page.locator("footer a").all())
    assert.ok(((await link.boundingBox())?.height ?? 0) >= 24);
});

await browser.close();
