// Real daemons on loopback, and a reverse proxy to put before them.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, mkdtempSync, openSync, rmSync, writeFileSync } from "node:fs";
import { createServer, request } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

/** @import { AddressInfo } from "node:net" */
/** @typedef {Awaited<ReturnType<Bench["start"]>>} Daemon */

const ROLLCALL = process.env.ROLLCALL ?? "rollcall";

/** A directory and all that runs in it, until `close`. */
export class Bench {
  #directory = mkdtempSync(join(tmpdir(), "rollcall-page-"));
  /** @type {(() => unknown)[]} */
  #cleanups = [() => rmSync(this.#directory, { recursive: true })];

  /** @param {() => unknown} cleanup */
  defer(cleanup) {
    this.#cleanups.unshift(cleanup);
  }

  async close() {
    for (const cleanup of this.#cleanups) await cleanup();
  }

  /** @param {string} name */
  path(name) {
    return join(this.#directory, name);
  }

  /**
   * Runs the binary that ROLLCALL names, on a free port.
   * @param {string} config
   */
  async start(config) {
    const path = this.path("rollcall.toml");
    /** @type {(config: string, http?: string) => void} */
    const write = (config, http = "") =>
      writeFileSync(path, `${config}\n[http]\nlisten = "127.0.0.1:0"\n${http}`);
    write(config);
    const daemon = await this.launch(["run", "--config", path]);
    /** @type {typeof write} */
    const reload = (config, http) => {
      write(config, http);
      daemon.signal("SIGHUP");
    };
    return { ...daemon, reload };
  }

  /**
   * Its address is that of the network page.
   * @param {string} config
   */
  testbed(config) {
    writeFileSync(this.path("testbed.toml"), config);
    return this.launch(["testbed", "--config", this.path("testbed.toml")], "network page");
  }

  /**
   * Runs a command until the end of the test, and waits for the first address that it logs.
   * @param {string[]} words
   * @param {string} page What the log calls it.
   */
  async launch(words, page = "page") {
    const child = spawn(ROLLCALL, words, { stdio: ["ignore", "ignore", "pipe"] });
    const ended = once(child, "exit");
    const kill = async () => {
      child.kill("SIGKILL");
      await ended;
    };
    this.defer(kill);
    const lines = createInterface(child.stderr);
    /** @returns {Promise<string>} That of the next server to start. */
    const nextUrl = () =>
      new Promise((found, failed) => {
        let log = "";
        lines.on("line", (line) => {
          log += `${line}\n`;
          const address = line.match(/http:\/\/[\d.:]+/);
          if (address && line.includes(page)) found(`${address[0]}/`);
        });
        child.on("close", () => failed(new Error(`the daemon ended:\n${log}`)));
      });
    const url = await nextUrl();
    const isDead = () => child.signalCode !== null;
    return { url, kill, signal: child.kill.bind(child), ended, isDead, nextUrl };
  }

  /**
   * The settings of a source that never gives a sample, and never ends.
   * @param {string} name
   */
  silentSource(name) {
    const path = this.path(name);
    execFileSync("mkfifo", [path]);
    const pipe = openSync(path, "r+");
    this.defer(() => closeSync(pipe));
    const file = `path = ${JSON.stringify(path)}, format = "cu8", sample_rate = 2e5`;
    return `radio = { source = "file", ${file} }`;
  }

  /**
   * Writes one slot with a burst of `node`, and returns the options that make the radio loop it.
   * @param {string} config
   * @param {number} node
   */
  beacon(config, node) {
    const [path, output] = [this.path("beacon.toml"), this.path("beacon")];
    writeFileSync(path, config);
    const flags = ["--config", path, "--node", `${node}`, "--sample-rate", "1e6", output];
    execFileSync(ROLLCALL, ["synth", "beacon", ...flags], { stdio: "pipe" });
    return [`file=${output}.sigmf-data`, "file_hz=915e6"];
  }

  /**
   * The settings of the test driver's radio, which has the faults that the file `faults` names.
   * @param {string[]} options
   */
  radio(options = []) {
    const control = `control=${this.path("faults")}`;
    const args = ["driver=rollcall_test", control, "noise_dbfs=-50", ...options].join();
    const tuning = "frequency_hz = 915e6, sample_rate = 1e6, offset_hz = 150e3";
    return `radio = { source = "soapy", args = "${args}", ${tuning} }`;
  }

  /**
   * Serves whichever daemon `upstream` gives under a sub-path, and returns its address.
   * @param {() => Daemon} upstream
   */
  async proxy(upstream) {
    const prefix = "/radios/roof/";
    const server = createServer(({ url = "" }, response) => {
      if (!url.startsWith(prefix)) return response.writeHead(404).end();
      // Its port may be somebody else's by now.
      if (upstream().isDead()) return response.destroy();
      const forwarded = request(upstream().url + url.slice(prefix.length), (answer) => {
        response.writeHead(answer.statusCode ?? 502, answer.headers);
        answer.on("error", () => response.destroy()).pipe(response);
      });
      return forwarded.on("error", () => response.destroy()).end();
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    this.defer(() => server.close().closeAllConnections());
    return `http://127.0.0.1:${/** @type {AddressInfo} */ (server.address()).port}${prefix}`;
  }
}
