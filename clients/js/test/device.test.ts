import assert from "node:assert/strict";
import { test } from "node:test";

import { listMemory } from "../simulation/list-memory.js";
import { Device, type DeviceOptions, type Memory, MemoryError, type Point } from "../src/index.js";
import { newDevice, unsignedPass, withCoins } from "./support/devices.js";
import { parts, published, quarters, RUN, runNumber } from "./support/rounds.js";

// At epsilon 4 this coin picks the favoured quarter, or the spare symbol if the report is uniform.
const TELLING_COIN = 4_000_000_000;
const UNIFORM = 4;

async function symbolFor(
  point: unknown,
  options: Partial<DeviceOptions> = {},
  round = published(),
) {
  const device = newDevice(options);
  const report = await withCoins([TELLING_COIN], () => device.respond(round, point as Point));
  assert.equal(await device.spent(), 4);
  return parts(report).symbol;
}

test("a point may be an object, a map or a list, and is clipped to the bounds", async () => {
  class Position {
    get x() {
      return 3;
    }
    readonly y = -3;
  }
  const points = [
    { y: -3, x: 3, other: "text" },
    new Position(),
    new Map([
      ["x", 3],
      ["y", -3],
    ]),
    [3, -3],
    Float32Array.of(3, -3),
    ["3", -3n],
    [1e308, -1e308],
  ];
  for (const point of points) assert.equal(await symbolFor(point), 2);
});

test("whatever is wrong with a point, the device answers, at random", async (context) => {
  const warn = context.mock.method(console, "warn", () => undefined);
  const trap = {
    get x(): number {
      throw new Error("no fix");
    },
  };
  const points = [
    ...[null, undefined, 7, "12", {}, [], [1], [1, 2, 3], { lat: 1, y: 2 }, trap],
    ...[null, undefined, NaN, Infinity, "", " ", "north", [], {}, Symbol()].map((x) => [x, 1]),
  ];
  for (const point of points) assert.equal(await symbolFor(point), UNIFORM);
  assert.equal(warn.mock.callCount(), points.length - 2, "to have no point is no mistake");
});

test("under the cosine metric only a direction counts, and zeros have none", async () => {
  const cosine = published().replace('"radius":null', '"radius":1,"metric":"cosine"');
  for (const size of [5e-324, 1, 1e308])
    assert.equal(await symbolFor([size, -size], {}, cosine), 2);
  assert.equal(await symbolFor([0, 0], {}, cosine), UNIFORM);
});

test("a device that knows its columns matches them by name, and refuses others for any point", async (context) => {
  context.mock.method(console, "warn", () => undefined);
  const columns = ["z", "y", "x"];
  assert.equal(await symbolFor([0, -3, 3], { columns }), 2);
  assert.equal(await symbolFor([null, -3, 3], { columns }), 2);
  assert.equal(await symbolFor([3, -3], { columns }), UNIFORM);

  const device = newDevice({ columns: ["lat", "y"] });
  for (const point of [{ lat: 1, y: 2 }, { x: 1, y: 2 }, null] as Point[]) {
    await assert.rejects(device.respond(published(), point), { name: "Refusal", message: /"x"/ });
  }
  assert.equal(await device.spent(), 0);
});

test("it answers once in a run, though the point, the parameters or the pass change", async () => {
  const memory = listMemory();
  const first = await newDevice({ memory }).respond(published(), [1, 2]);
  const getPass = () => unsignedPass(RUN, runNumber(5));
  const changed = published({ questions: [quarters(16)] });
  for (const device of [newDevice({ memory }), newDevice({ memory, getPass })]) {
    assert.deepEqual(await device.respond(changed, [-1, -2]), first);
    assert.equal(await device.respond(published({ index: 1 }), [1, 2]), null);
    assert.equal(await device.spent(), 4);
  }
});

test("its ticket stays through a run, and differs between runs and between devices", async () => {
  const entries: string[] = [];
  await newDevice({ memory: listMemory(entries) }).spent();
  const ticket = async (round: string, memory = listMemory([...entries])) =>
    parts(await newDevice({ memory }).respond(round, null)).ticket;
  const own = await ticket(published());
  assert.equal(await ticket(published({ index: 3 })), own);
  assert.notEqual(await ticket(published({ run: runNumber(1) })), own);
  assert.notEqual(await ticket(published(), listMemory()), own);
});

test("a round that does not ask it costs nothing, not even memory, and a later one may ask", async () => {
  const entries: string[] = [];
  const getPass = (run: string) => unsignedPass(run, "0100000000000000");
  const device = newDevice({ memory: listMemory(entries), getPass });
  const others = [quarters(4, [0, 256]), quarters(4, [256, 256]), quarters(4, [257, 65536])];
  assert.equal(await device.respond(published({ questions: others }), [1, 2]), null);
  assert.equal(entries.length, 1);
  const later = published({ index: 1, questions: [quarters(4, [256, 257])] });
  assert.equal(parts(await device.respond(later, [1, 2])).ticket, "0100000000000000");
});

test("the budget is for life, and adds decimals exactly", async () => {
  const memory = listMemory();
  const ask = (run: number, epsilon: number, point: Point = [1, 2]) => {
    const round = published({ run: runNumber(run), questions: [quarters(epsilon)] });
    return newDevice({ memory, budget: 0.3 }).respond(round, point);
  };
  await ask(1, 0.1);
  await ask(2, 0.1);
  await assert.rejects(ask(3, 0.10000000000000002), /exceed the budget of 0.3/);
  const last = await ask(3, 0.1);
  await assert.rejects(ask(4, 0.01, null), /exceed the budget/);
  assert.deepEqual(await ask(3, 0.1), last);
  assert.equal(await newDevice({ memory }).spent(), 0.3);
});

test("devices that share a memory draw one report in a run, and keep to one budget", async () => {
  const memory = listMemory();
  const tabs = Array.from({ length: 12 }, () => newDevice({ memory, budget: 12 }));
  const reports = await Promise.all(tabs.map((tab) => tab.respond(published(), null)));
  assert.ok(reports[0]);
  assert.equal(new Set(reports.map(String)).size, 1);

  const runs = tabs.map((tab, run) => tab.respond(published({ run: runNumber(run) }), null));
  const answered = (await Promise.allSettled(runs)).filter(({ status }) => status === "fulfilled");
  assert.deepEqual([answered.length, await tabs[0].spent()], [2, 12]);
});

test("it does not answer unless its report is stored", async () => {
  const entries: string[] = [];
  await newDevice({ memory: listMemory(entries) }).spent();
  const [head] = entries;
  const fail = () => Promise.reject(new Error("the disk is full"));
  const broken: Memory[] = [
    { ...listMemory(), read: fail },
    { ...listMemory([head]), append: fail },
    { ...listMemory([head]), append: () => Promise.resolve(false) },
    { ...listMemory(), append: () => Promise.resolve(true) },
    listMemory(["garbage"]),
    listMemory([head, "{}"]),
    listMemory([head, JSON.stringify({ run: RUN, round: 0, epsilon: -4, report: "00" })]),
  ];
  for (const memory of broken) {
    await assert.rejects(newDevice({ memory }).respond(published(), [1, 2]), MemoryError);
  }
  const newer = listMemory([head.replace('"version":1', '"version":2')]);
  await assert.rejects(newDevice({ memory: newer }).spent(), /needs a newer client/);
  await assert.rejects(new Device({ maxEpsilon: 4, budget: 4 }).spent(), /use fileMemory/);
});

test("a pass that is unreadable, or for another run, is refused before anything is spent", async () => {
  const good = unsignedPass(RUN, runNumber(1));
  const passes = [
    "",
    "a.b.c",
    `${good}\n`,
    unsignedPass(RUN, "12"),
    unsignedPass(runNumber(2), RUN),
  ];
  for (const pass of passes) {
    const device = newDevice({ getPass: () => pass });
    await assert.rejects(device.respond(published(), [1, 2]), { name: "Refusal", message: /pass/ });
    assert.equal(await device.spent(), 0);
  }
});

test("limits that would not limit are an error at once", () => {
  for (const value of [0, -1, NaN, Infinity, undefined, "4"]) {
    for (const name of ["maxEpsilon", "budget"]) {
      assert.throws(() => newDevice({ [name]: value }), new RegExp(name));
    }
  }
  for (const columns of [[], ["x", "x"], "xy"] as string[][]) {
    assert.throws(() => newDevice({ columns }), /columns/);
  }
  assert.throws(() => newDevice({ collector: "localhost:8080" }), /must start with http/);
});
