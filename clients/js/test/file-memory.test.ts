import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";

import { MemoryError } from "../src/index.js";
import { fileMemory } from "../src/node.js";
import { newDevice } from "./support/devices.js";
import { published } from "./support/rounds.js";
import { scratchFolder } from "./support/scratch.js";

const ENTRIES = ['{"first": "a\\tb"}', "second\n\t"];

async function filled(file: string): Promise<Buffer> {
  for (const [position, entry] of ENTRIES.entries()) await fileMemory(file).append(position, entry);
  return readFileSync(file);
}

test("a report survives in a file that only its owner can read", async (context) => {
  const file = join(scratchFolder(context), "new", "folder", "device.log");
  const respond = () => newDevice({ memory: fileMemory(file) }).respond(published(), null);
  assert.deepEqual(await respond(), (await respond()) ?? "no report");
  assert.equal(statSync(file).mode & 0o777, 0o600);
});

test("a position goes to its first writer, even against the same entry", async (context) => {
  const memory = fileMemory(join(scratchFolder(context), "device.log"));
  const won = await Promise.all(Array.from({ length: 20 }, () => memory.append(0, "same")));
  assert.deepEqual([won.filter(Boolean).length, await memory.read()], [1, ["same"]]);
});

test("processes that race draw one report in each run", async (context) => {
  const file = join(scratchFolder(context), "device.log");
  const script = new URL("support/racer.ts", import.meta.url).pathname;
  const race = () => promisify(execFile)(process.execPath, ["--import", "tsx", script, file, "3"]);
  const outputs = (await Promise.all([race(), race(), race()])).map(({ stdout }) => stdout);
  assert.deepEqual([new Set(outputs).size, outputs[0].trim().split("\n").length], [1, 25]);
  assert.equal(await newDevice({ memory: fileMemory(file) }).spent(), 100);
});

test("a crash at any byte of a write loses nothing earlier, and blocks nothing later", async (context) => {
  const file = join(scratchFolder(context), "device.log");
  const whole = await filled(file);
  for (let length = 0; length <= whole.length; length++) {
    const left = whole.subarray(0, length);
    writeFileSync(file, left);
    const kept = ENTRIES.slice(0, left.toString().split("\t").length - 1);
    assert.ok(await fileMemory(file).append(kept.length, "next"));
    assert.deepEqual(await fileMemory(file).read(), [...kept, "next"]);
  }
});

test("a change to any byte is an error, and never a shorter memory", async (context) => {
  const file = join(scratchFolder(context), "device.log");
  const whole = await filled(file);
  for (let at = 0; at < whole.length; at++) {
    writeFileSync(file, whole.with(at, whole[at] ^ 1));
    await assert.rejects(fileMemory(file).read(), /damaged/, `byte ${at}`);
  }
  writeFileSync(file, whole.subarray(whole.lastIndexOf("\n")));
  await assert.rejects(fileMemory(file).read(), /damaged/);
});

test("with another's file, or a path that cannot be written, the device does not answer", async (context) => {
  const file = join(scratchFolder(context), "notes.txt");
  writeFileSync(file, "my notes");
  for (const path of [file, join(file, "device.log")]) {
    const device = newDevice({ memory: fileMemory(path) });
    await assert.rejects(device.respond(published(), [1, 2]), MemoryError);
  }
  assert.equal(readFileSync(file, "utf8"), "my notes");
});
