// The status page in headless Chromium, against real daemons.

import assert from "node:assert/strict";
import { rmSync, writeFileSync } from "node:fs";
import {
  AIR,
  assertReadable,
  browser,
  DESK,
  editAnswers,
  eventually,
  IN_CONTACT,
  label,
  lists,
  NETWORK,
  PHONE,
  picture,
  reads,
  scenario,
  viewOf,
} from "./scenario.js";

await scenario("a page shows what was heard before it was opened", async (bench, open) => {
  const { url } = await bench.start(`${NETWORK}\nprotocol.quiet_slots = 100000`);
  await eventually(async () => {
    const heard = (await viewOf(url)).neighbors.map((row) => row.history_db.filter(Boolean));
    assert.ok(heard.length === 2 && heard.every((levels) => levels.length >= 3));
  });
  const page = await open(url);
  await lists(page, [2, 5]);
  await reads(page, "#description", /simulated network/);
  await reads(page, "#radio", /sim, up\s+Sample rate\s+200 kS\/s/);
  await reads(page, "#pipeline", /despread\s+\d+ %/);
  // 75 dB less 30 log10(1 + r), once the fading has averaged out.
  await reads(page, "#neighbors", /^2\s+4[2-5]\.\d\s.* ago\s+5\s+3[1-4]\.\d\s/s);
  await eventually(async () => {
    const bars = await page.locator("#neighbors path").first().getAttribute("d");
    assert.match(bars ?? "", /v-4[2-5]h/);
    assert.match(await label(page, "#slots"), /^[1-9]\d+ bursts in slots/);
    assert.match((await page.locator("#slots .second").getAttribute("d")) ?? "", /^M/);
    assert.match(await label(page, "#curve"), /^2 neighbors/);
  });
  const slotsLeft = async () => {
    const [, left = ""] = await reads(page, "#countdown", /Ends early in (.+) quiet slots/);
    return Number(left.replace(/\D/g, ""));
  };
  const atFirst = await slotsLeft();
  await eventually(async () => assert.ok((await slotsLeft()) < atFirst));
});

await scenario("the spectrum shows a tone beside the channel", async (bench, open) => {
  const { url } = await bench.start(`${AIR}
    protocol.quiet_slots = 50
    sim = { mean_nodes = 0, impairments.spurs = [{ offset_hz = -75e3, level_db = 20 }] }`);
  const page = await open(url);
  await reads(page, "#countdown", /^Ended .* early termination/);
  await reads(page, "#nobody", /Nobody/);
  // The noise is at -50 dBFS.
  await eventually(async () => {
    assert.match(await label(page, "#spectrum"), /−(29\.[89]|30\.[0-2]) dBFS at −75\.0 kHz/);
  });
  const [channel, trace] = await page.evaluate(() =>
    ["#spectrum .channel", "#spectrum .area"].map(
      (selector) => document.querySelector(selector)?.getBoundingClientRect().width ?? 0,
    ),
  );
  // 100 kchip/s with a roll-off of 0.35, in 200 kHz.
  assert.ok(Math.abs(Number(channel) / Number(trace) - 0.675) < 0.01, `${channel} of ${trace}`);
});

await scenario("the spectrum shades what others occupy", async (bench, open) => {
  const { url } = await bench.start(`${AIR}
    [[sim.interferers]]
    kind = "chirp"
    level_db = 25
    offset_hz = 40e3
    bandwidth_hz = 30e3`);
  const page = await open(url);
  await reads(page, "#spectrum-note", /Others occupy [1-9]\d*\.\d % .* costs \d+\.\d dB/);
  await eventually(async () => {
    const isShadedAt = (/** @type {number} */ hz) =>
      page.evaluate((hz) => {
        const [trace, bars] = [".area", ".occupied"].map(
          (style) => /** @type {SVGPathElement} */ (document.querySelector(`#spectrum ${style}`)),
        );
        const [across, down] = [trace?.getBBox(), bars?.getBBox()];
        if (!across || !down) return null;
        const x = across.x + across.width * (hz / 200e3 + 0.5);
        return bars?.isPointInFill(new DOMPoint(x, down.y + down.height / 2));
      }, hz);
    assert.deepEqual([await isShadedAt(-40e3), await isShadedAt(40e3)], [false, true]);
  });
});

await scenario("a radio shows a tone at its frequency, and is unplugged", async (bench, open) => {
  // Whole cycles of 40 kHz at 1 MS/s, I and Q by turns.
  const phase = (/** @type {number} */ n) => 2 * Math.PI * (0.04 * (n >> 1) - (n % 2) / 4);
  const [tone, faults] = [bench.path("tone"), bench.path("faults")];
  writeFileSync(
    tone,
    Float32Array.from({ length: 20_000 }, (_, n) => Math.cos(phase(n)) / 10),
  );
  const args = `driver=rollcall_test,file=${tone},file_hz=915e6,control=${faults},noise_dbfs=-50`;
  const { url } = await bench.start(`${AIR}
    [radio]
    source = "soapy"
    args = "${args}"
    frequency_hz = 915e6
    sample_rate = 1e6
    offset_hz = 150e3`);
  const page = await open(url);
  await reads(page, "#summary", /915 MHz/);
  await eventually(async () =>
    assert.match(await label(page, "#spectrum"), /915\.0(39|40|41) MHz/),
  );
  writeFileSync(faults, "unplugged");
  await reads(page, "#radio", /soapy, down/);
  await reads(page, "#spectrum-age", /^old: /);
  await assertReadable(page);
  rmSync(faults);
  await reads(page, "#radio", /soapy, up.*Reopened\s+[1-9]/s);
});

await scenario("it is readable on a phone and a desk, light and dark", async (bench, open) => {
  const page = await open((await bench.start(NETWORK)).url);
  await lists(page, [2, 5]);
  for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
    await page.emulateMedia({ colorScheme });
    for (const viewport of [PHONE, DESK]) {
      await page.setViewportSize(viewport);
      await assertReadable(page);
    }
    const colour = await page.evaluate(() => getComputedStyle(document.body).backgroundColor);
    assert.equal(Number(colour.match(/\d+/)) > 128, colorScheme === "light", colour);
  }
});

await scenario("markup in a setting stays text, and silence is shown", async (bench, open) => {
  const name = `<img src=x onerror=alert(1)><script>&amp;${"W".repeat(150)}`;
  const { url } = await bench.start(`${AIR}\n${bench.silentSource(name)}`);
  const page = await open(url, { viewport: PHONE });
  await reads(page, "#description", /<img src=x onerror=alert\(1\)><script>&amp;W{150}/);
  assert.equal(await page.locator("#description *").count(), 0);
  await reads(page, "#state", /Not receiving/);
  await reads(page, "#alert", /no samples are passing through the source/);
  assert.equal(await label(page, "#spectrum"), "No samples yet");
  await assertReadable(page);
});

await scenario("a daemon that hangs is not taken for live", async (bench, open) => {
  const daemon = await bench.start(NETWORK);
  const page = await open(daemon.url);
  daemon.signal("SIGSTOP");
  await reads(page, "#alert", /does not answer in time\. What you see is from/);
  daemon.signal("SIGCONT");
  await page.locator(IN_CONTACT).waitFor();
});

await scenario(
  "under a sub-path, a daemon goes and another starts its time anew",
  async (bench, open) => {
    let daemon = await bench.start(NETWORK);
    const page = await open(await bench.proxy(() => daemon));
    await lists(page, [2, 5]);
    await daemon.kill();
    await reads(page, "#alert", /cannot be reached\. What you see is from/);
    assert.match(await page.title(), /^No contact · /);
    await assertReadable(page);

    // What most proxies make of it.
    await page.route("**/page/view", (route) => route.fulfill({ status: 502 }));
    await reads(page, "#alert", /HTTP status 502/);
    await page.unrouteAll({ behavior: "wait" });

    daemon = await bench.start(`${AIR}\nsim.nodes = [{ id = 9, distance_m = 10 }]`);
    await lists(page, [9]);
    await eventually(async () => assert.match(await label(page, "#curve"), /^1 neighbor,/));
    await reads(page, "#summary", /Bursts heard\s+[\d.]+ \/s/);
    await page.locator(IN_CONTACT).waitFor();
  },
  /status of 502|net::ERR_/,
);

await scenario("restored entries are marked", async (bench, open) => {
  const state = `node.state_dir = ${JSON.stringify(bench.path("state"))}`;
  const first = await bench.start(`${NETWORK}\n${state}`);
  await eventually(async () => assert.equal((await viewOf(first.url)).neighbors.length, 2));
  first.signal("SIGTERM");
  await first.ended;
  const { url } = await bench.start(`${AIR}\n${state}\n${bench.silentSource("samples")}`);
  const page = await open(url, { viewport: PHONE });
  await reads(page, "#neighbors", /^2\s.*restored.*\s5\s.*restored/s);
  await reads(page, "#summary", /2 restored/);
  await assertReadable(page);
});

await scenario("a hidden tab asks for nothing", async (bench, open) => {
  const { url } = await bench.start(NETWORK);
  const [page, witness] = [await open(url), await open(url)];
  // No tab of a headless browser is ever hidden.
  /** @param {boolean} value */
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  await setHidden(true);
  await eventually(async () => assert.match(await page.title(), /^Paused · /));
  let requests = 0;
  page.on("request", (request) => {
    if (request.url().endsWith("view")) requests += 1;
  });
  for (let polls = 0; polls < 3; polls += 1) await witness.waitForRequest("**/page/view");
  assert.equal(requests, 0);
  await setHidden(false);
  await page.locator(IN_CONTACT).waitFor();
});

await scenario("answers edited to show a crowd, clipping and an upgrade", async (bench, open) => {
  const page = await open((await bench.start(NETWORK)).url, { viewport: PHONE });
  await lists(page, [2, 5]);
  let [version, isDiagnosed] = ["", false];
  await editAnswers(page, (view) => {
    const row = view.neighbors[0] ?? assert.fail("the table is empty");
    view.neighbors = Array.from({ length: 1100 }, (_, index) => ({ ...row, node: index + 1 }));
    view.status.radio.clipped_samples += 1;
    if (isDiagnosed)
      view.status.diagnosis = { cause: "clipping", message: "The converter clips.", time_s: 0 };
    view.status.version = version || view.status.version;
  });
  await reads(page, "#alert", /clipping/);
  assert.equal(await page.locator("#neighbors tr").count(), 1100);
  isDiagnosed = true;
  await reads(page, "#alert", /^The converter clips\.$/);
  assert.ok((await page.locator("#slots text").count()) < 60);
  version = "99.0.0";
  await reads(page, "#version", /99\.0\.0/);
  assert.equal(await page.evaluate("performance.getEntriesByType('navigation')[0].type"), "reload");
});

await scenario("links show whether they are two-way, once any is known", async (bench, open) => {
  const air = AIR.replace("slot_chips = 500", "slot_chips = 1500, acknowledge = true");
  const nodes = "{ id = 2, distance_m = 10 }, { id = 5, distance_m = 20, plain = true }";
  const daemon = await bench.start(`${air}\nnode.id = 1\nsim.nodes = [${nodes}]`);
  const page = await open(daemon.url);
  await reads(page, "#neighbors tr:first-child .link", /^two-way\s*hears us at \d+ dB\s*\d+ %/);
  await reads(page, "#neighbors tr:last-child .link", /^unknown$/);
  await reads(page, "#changes", /Node 2 became two-way/);
  assert.ok(await page.locator("#by-link").isVisible());
  await assertReadable(page);
  await picture(page, "links");
  daemon.reload(NETWORK);
  await eventually(async () => assert.ok(await page.locator("#by-link").isHidden()));
});

await browser.close();
