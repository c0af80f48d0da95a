/** The live demo from a click to its centres. With PICTURE set, it saves a screenshot there. */

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { test } from "node:test";

import type { Progress } from "../demo/live-run.js";
import { QUARTERS } from "../demo/town.js";
import { launch } from "./support/chromium.js";
import { scratchFolder } from "./support/scratch.js";

test(
  "the demo shows a click's bytes, finds the quarters, and runs again",
  { timeout: 900_000 },
  async (context) => {
    const script = new URL("../demo/main.ts", import.meta.url).pathname;
    const demo = spawn(process.execPath, ["--import", "tsx", script, "0"], {
      stdio: ["ignore", "pipe", "inherit"],
    });
    const exit = once(demo, "exit");
    const browser = await launch(scratchFolder(context));
    try {
      const [line] = (await Promise.race([
        once(createInterface(demo.stdout), "line"),
        exit,
      ])) as unknown[];
      const address = /http:\S+/.exec(String(line))?.[0] ?? assert.fail("the demo did not start");
      const page = await browser.newPage();
      page.setDefaultTimeout(600_000);
      const errors: Error[] = [];
      page.on("pageerror", (error) => errors.push(error));
      await page.goto(address);
      await page.getByText("start when you click").waitFor();

      const upload = page.waitForRequest((request) => request.url().endsWith("/v1/reports"));
      await page.click("#map", { position: { x: 560, y: 215 } });
      await page.getByText("has stored these bytes").waitFor();
      const shown = (await page.locator("#bytes code").allTextContents())
        .join("")
        .replaceAll(" ", "");
      assert.equal(shown, (await upload).postDataBuffer()?.toString("hex"));

      await page.getByText("noise averages out").waitFor();
      if (process.env.PICTURE)
        await page.screenshot({
          path: process.env.PICTURE,
          animations: "disabled",
          fullPage: true,
        });
      const { centers } = (await (await fetch(`${address}/progress`)).json()) as Progress;
      assert.equal(await page.locator(".center").count(), centers.length);
      for (const [east, north] of QUARTERS) {
        const misses = centers.map((center) =>
          Math.hypot(center.east - east, center.north - north),
        );
        assert.ok(Math.min(...misses) < 1, "each quarter has a centre within a kilometre");
      }

      await page.click("#next");
      await page.getByText("start when you click").waitFor();
      await page.getByText("2 of 20 spent").waitFor();
      assert.deepEqual(errors, []);
    } finally {
      demo.kill();
      await Promise.all([browser.close(), exit]);
    }
    assert.deepEqual(await exit, [0, null]);
  },
);
