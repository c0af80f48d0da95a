/** What `npm pack` makes, installed in a project outside the checkout. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gzipSync } from "node:zlib";

import { published } from "./support/rounds.js";
import { scratchFolder } from "./support/scratch.js";

const PACKAGE = new URL("..", import.meta.url).pathname;
const APP = `
import { Device, type Outcome } from "ldp-kmeans";
import { fileMemory } from "ldp-kmeans/node";

const memory = fileMemory("device.log");
const device = new Device({ maxEpsilon: 4, budget: 8, columns: ["x", "y"], memory });
const report = await device.respond(${JSON.stringify(published())}, { x: 1, y: 2 });
console.log(report?.length, await device.spent());

// @ts-expect-error The device has no such column.
export const mistaken = (): Promise<Outcome> => device.checkIn({ lat: 1, y: 2 });
`;

test("the package is small, needs no other, and gives an app types and reports", (context) => {
  const project = scratchFolder(context);
  const run = (cwd: string, command: string, ...words: string[]) =>
    execFileSync(command, words, { cwd, encoding: "utf8" }).trim();
  const tarball = run(PACKAGE, "npm", "pack", "--silent", "--pack-destination", project);
  writeFileSync(join(project, "package.json"), '{"type": "module"}');
  run(project, "npm", "install", "--offline", "--no-audit", `./${tarball}`);
  const installed = readdirSync(join(project, "node_modules"));
  assert.deepEqual(
    installed.filter((name) => !name.startsWith(".")),
    ["ldp-kmeans"],
  );

  writeFileSync(join(project, "app.ts"), APP);
  const tsc = join(PACKAGE, "node_modules/.bin/tsc");
  run(project, tsc, "--strict", "--module", "nodenext", "--target", "es2022", "app.ts");
  assert.equal(run(project, process.execPath, "app.js"), "19 4");

  const bundle = readFileSync(join(project, "node_modules/ldp-kmeans/dist/index.js"));
  const size = gzipSync(bundle).length;
  context.diagnostic(`the browser module is ${size} bytes, minified and gzipped`);
  assert.ok(size < 15_000);
});
