// Headless Chromium, which is the one on the path unless CHROMIUM names another.

import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

/** Far more than anything here takes, even on a loaded machine. */
export const DEADLINE_MS = 120_000;

export function launch() {
  const name = process.env.CHROMIUM ?? "chromium";
  const path = execFileSync("sh", ["-c", 'command -v "$0"', name], { encoding: "utf8" });
  return chromium.launch({
    executablePath: path.trim(),
    timeout: DEADLINE_MS,
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--no-first-run",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
    ],
  });
}
