/** The built module in Chromium, on a page whose origin is not that of the real collector. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, test, type TestContext } from "node:test";

import type { BrowserContext, Page } from "playwright-core";

import { ldpKmeans, serve } from "../simulation/collector.js";
import type { Device } from "../src/index.js";
import { launch } from "./support/chromium.js";
import { published, runNumber } from "./support/rounds.js";
import { scratchFolder } from "./support/scratch.js";

declare const device: Device; // in the page

const EPSILON = 4;
const built = readFileSync(new URL("../dist/index.js", import.meta.url));
const pages = createServer((request, response) => {
  if (request.url === "/client.js") {
    return void response.writeHead(200, { "Content-Type": "text/javascript" }).end(built);
  }
  const timeoutMs = request.url === "/impatient" ? 1000 : undefined;
  const options = { collector: collector.address, maxEpsilon: EPSILON, budget: 100, timeoutMs };
  response.writeHead(200, { "Content-Type": "text/html" }).end(`<script type="module">
    import { Device } from "/client.js";
    window.device = new Device(${JSON.stringify(options)});
  </script>`);
});
await once(pages.listen(0, "127.0.0.1"), "listening");
const { port } = pages.address() as AddressInfo;
const [site, strangeSite] = [`http://localhost:${port}`, `http://127.0.0.1:${port}`];

// The one-round protocol asks every device at once.
const folder = mkdtempSync(join(tmpdir(), "ldp-kmeans-"));
const [run, bounds] = [join(folder, "run"), join(folder, "bounds.json")];
writeFileSync(bounds, JSON.stringify({ x: [0, 10], y: [0, 10] }));
const settings = ["--k=2", `--epsilon=${EPSILON}`, "--users=1000", "--protocol=one-round"];
await ldpKmeans("open", run, "--bounds", bounds, ...settings);
const collector = await serve(run, "--no-job", "--cors", site);

after(async () => {
  pages.close().closeAllConnections();
  await collector.stop();
  rmSync(folder, { recursive: true });
});

/** Every report that the collector has acknowledged to a browser. */
const acknowledged = new Set<string>();

async function withBrowser(
  profile: string,
  use: (browser: BrowserContext, uploads: string[]) => Promise<void>,
) {
  const browser = await launch(profile);
  const uploads: string[] = [];
  browser.setDefaultTimeout(120_000);
  browser.on("response", (response) => {
    const report = response.request().postDataBuffer()?.toString("hex");
    if (report) uploads.push(report);
    if (report && response.ok()) acknowledged.add(report);
  });
  await use(browser, uploads).finally(() => browser.close());
}

async function openTab(browser: BrowserContext, address = site): Promise<Page> {
  const tab = await browser.newPage();
  await tab.goto(address);
  return tab;
}

const checkIn = (tab: Page) => tab.evaluate(() => device.checkIn({ x: 3, y: 7 }));
const spent = (tab: Page) => tab.evaluate(() => device.spent());

/** Draws a report with the network down, and fails to send it. */
async function answerOffline(browser: BrowserContext, tab: Page): Promise<string> {
  const round = await tab.evaluate(() => device.fetchRound());
  await browser.setOffline(true);
  const report = await tab.evaluate(
    async (its) => [...((await device.respond(its, [3, 7])) ?? [])],
    round,
  );
  await assert.rejects(checkIn(tab), /did not answer/);
  return Buffer.from(report).toString("hex");
}

function inNewProfile(use: Parameters<typeof withBrowser>[1]) {
  return (context: TestContext) => withBrowser(scratchFolder(context), use);
}

test("a report goes out once; a reload, a second tab and a restart spend nothing more", async (context) => {
  const profile = scratchFolder(context);
  await withBrowser(profile, async (browser, uploads) => {
    const tab = await openTab(browser);
    await browser.addCookies([{ name: "account", value: "1", url: collector.address }]);
    const upload = tab.waitForRequest((request) => request.method() === "POST");
    assert.equal(await checkIn(tab), "sent");
    const { origin, cookie, referer } = await (await upload).allHeaders();
    assert.deepEqual([origin, cookie, referer], [site, undefined, undefined]);
    await tab.reload();
    assert.deepEqual([await checkIn(tab), await checkIn(await openTab(browser))], ["done", "done"]);
    assert.deepEqual([uploads.length, await spent(tab)], [1, EPSILON]);
  });
  await withBrowser(profile, async (browser, uploads) => {
    const tab = await openTab(browser);
    assert.deepEqual([await checkIn(tab), uploads, await spent(tab)], ["done", [], EPSILON]);
  });
});

test(
  "tabs that answer at the same moment draw one report",
  inNewProfile(async (browser, uploads) => {
    const tabs = [await openTab(browser), await openTab(browser), await openTab(browser)];
    assert.ok((await Promise.all(tabs.map(checkIn))).includes("sent"));
    assert.deepEqual([new Set(uploads).size, await spent(tabs[0])], [1, EPSILON]);

    // With no network in between, and over many runs, the tabs do collide.
    const rounds = Array.from({ length: 20 }, (_, number) => published({ run: runNumber(number) }));
    const answerAll = (tab: Page) =>
      tab.evaluate(
        (all) => Promise.all(all.map((round) => device.respond(round, null).then(String))),
        rounds,
      );
    const [first, ...others] = await Promise.all(tabs.map(answerAll));
    assert.deepEqual(others, [first, first]);
    assert.equal(await spent(tabs[0]), 21 * EPSILON);
  }),
);

test(
  "a report made offline goes out by itself when the network is back",
  inNewProfile(async (browser, uploads) => {
    const tab = await openTab(browser);
    const report = await answerOffline(browser, tab);
    assert.deepEqual(uploads, []);
    const upload = tab.waitForResponse((response) => response.request().method() === "POST");
    await browser.setOffline(false);
    assert.equal((await upload).status(), 204);
    assert.deepEqual([uploads, await spent(tab)], [[report], EPSILON]);
  }),
);

test("a report made offline outlasts the browser, and goes out on the next visit", async (context) => {
  const profile = scratchFolder(context);
  let report = "";
  await withBrowser(profile, async (browser) => {
    report = await answerOffline(browser, await openTab(browser));
  });
  await withBrowser(profile, async (browser, uploads) => {
    const tab = await openTab(browser);
    assert.deepEqual([await checkIn(tab), uploads, await spent(tab)], ["sent", [report], EPSILON]);
  });
});

test(
  "with storage denied or full, nothing is sent",
  inNewProfile(async (browser, uploads) => {
    const denied = await openTab(browser);
    await denied.evaluate(
      `indexedDB.open = () => { throw new DOMException("denied", "SecurityError"); }; null`,
    );
    await assert.rejects(checkIn(denied), /memory cannot be used: denied/);

    const full = await openTab(browser);
    const session = await browser.newCDPSession(full);
    await session.send("Storage.overrideQuotaForOrigin", { origin: site, quotaSize: 1 });
    await assert.rejects(checkIn(full), /memory cannot be used/);
    assert.deepEqual(uploads, []);
  }),
);

test(
  "a site that the collector has not named gets no round, and spends nothing",
  inNewProfile(async (browser) => {
    const tab = await openTab(browser, `${strangeSite}/impatient`);
    await assert.rejects(checkIn(tab), /did not answer/);
    assert.equal(await spent(tab), 0);
  }),
);

test("the run counts each browser's report, once", async () => {
  await ldpKmeans("advance", run);
  const { users } = JSON.parse(readFileSync(join(run, "report.json"), "utf8")) as { users: number };
  assert.ok(users > 0);
  assert.equal(users, acknowledged.size);
});
