// Takes a picture of the page, on a simulated network in the middle of a long round.
//
// Usage: node screenshot.js FILE

import { DEADLINE_MS, launch } from "./browser.js";
import { Bench } from "./daemon.js";

const CONFIG = `
  air = { degree = 6, chip_rate = 100e3, slot_chips = 500, max_cfo_hz = 2e3 }
  protocol.quiet_slots = 12000
  sim.protocol = { quiet_slots = 100000, p_transmit = 0.06 }
  sim.nodes = [
    { id = 3, distance_m = 5 },
    { id = 4, distance_m = 45 },
    { id = 7, distance_m = 12 },
    { id = 9, distance_m = 28, join_s = 4 },
    { id = 12, distance_m = 60 },
    { id = 14, distance_m = 8, join_s = 9 },
    { id = 19, distance_m = 35, leave_s = 44 },
    { id = 23, distance_m = 18, join_s = 17 },
    { id = 26, distance_m = 70 },
    { id = 31, distance_m = 22, join_s = 31 },
  ]`;

const bench = new Bench();
try {
  const browser = await launch();
  bench.defer(() => browser.close());
  const daemon = await bench.start(CONFIG);
  const viewport = { width: 1360, height: 860 };
  const page = await browser.newPage({ viewport, colorScheme: "dark" });
  await page.goto(daemon.url);
  const afterAMinute = page.locator("[data-state=live] #summary").getByText(/^[6-9]\d s$/);
  await afterAMinute.waitFor({ timeout: DEADLINE_MS });
  await page.screenshot({ path: process.argv[2], fullPage: true });
} finally {
  await bench.close();
}
