/** The device against a scripted HTTP server, which fails in ways that a real one seldom does. */

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { test, type TestContext } from "node:test";
import { gzipSync } from "node:zlib";

import { listMemory } from "../simulation/list-memory.js";
import { CollectorError } from "../src/index.js";
import { newDevice, unsignedPass } from "./support/devices.js";
import { published, quarters, RUN, runNumber } from "./support/rounds.js";

type Reply = (response: ServerResponse, request: IncomingMessage) => unknown;

const reply =
  (status: number, headers = {}, body: string | Buffer = ""): Reply =>
  (response) =>
    response.writeHead(status, headers).end(body);
const hangUp: Reply = (response) => response.destroy();

/** Gives the scripted replies in order, and then the last one again and again. */
async function scripted(
  context: TestContext,
  posts: Reply[],
  gets = [reply(200, {}, published())],
) {
  const uploads: { report: string; pass?: string; at: number }[] = [];
  const paths: (string | undefined)[] = [];
  const server = createServer((request, response) => {
    void buffer(request).then((body) => {
      const script = request.method === "POST" ? posts : gets;
      paths.push(request.url);
      if (script === posts) {
        const pass = request.headers.authorization;
        uploads.push({ report: body.toString("hex"), pass, at: performance.now() });
      }
      (script.length > 1 ? script.shift() : script[0])?.(response, request);
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  context.after(() => server.close().closeAllConnections());
  return {
    collector: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    uploads,
    paths,
  };
}

test("a report is in the memory before it is sent, and is sent once", async (context) => {
  const entries: string[] = [];
  let stored = "";
  const note: Reply = (response) => ((stored = entries.join()), response.writeHead(204).end());
  const { collector, uploads, paths } = await scripted(context, [note]);
  const device = newDevice({ collector: `${collector}/under/`, memory: listMemory(entries) });
  assert.deepEqual([await device.checkIn([1, 2]), await device.checkIn([1, 2])], ["sent", "done"]);
  assert.deepEqual(paths, ["/under/v1/round", "/under/v1/reports", "/under/v1/round"]);
  assert.ok(stored.includes(uploads[0].report));
});

test("passing failures are retried with the same bytes, no sooner than asked", async (context) => {
  const posts = [reply(503, { "Retry-After": "1" }), hangUp, reply(429), reply(408), reply(204)];
  const { collector, uploads } = await scripted(context, posts);
  assert.equal(await newDevice({ collector }).checkIn(null), "sent");
  assert.deepEqual([uploads.length, new Set(uploads.map(({ report }) => report)).size], [5, 1]);
  assert.ok(uploads[1].at - uploads[0].at >= 1000);
});

test("a report that could not be sent goes out after a restart", async (context) => {
  const posts = [reply(503, { "Retry-After": "3600" }), reply(204)];
  const { collector, uploads, paths } = await scripted(context, posts);
  const memory = listMemory();
  assert.deepEqual([await newDevice({ collector, memory }).sendPending(), paths], ["done", []]);
  await assert.rejects(newDevice({ collector, memory }).checkIn([1, 2]), { status: 503 });
  const restarted = newDevice({ collector, memory });
  assert.deepEqual(
    [await restarted.sendPending(), await restarted.sendPending()],
    ["sent", "done"],
  );
  assert.deepEqual([uploads.length, await restarted.spent()], [2, 4]);
  assert.equal(uploads[0].report, uploads[1].report);
});

test("a report is sent only to a collector that serves its run", async (context) => {
  const { collector, uploads } = await scripted(context, [reply(204)]);
  const device = newDevice({ collector });
  await device.respond(published({ run: runNumber(9) }), [1, 2]);
  assert.deepEqual([await device.sendPending(), uploads], ["done", []]);
});

for (const [status, outcome] of [
  [410, "late"],

  [400, 400],
  [403, 403],
] as const) {
  test(`a report is not sent again after status ${status}`, async (context) => {
    const { collector, uploads } = await scripted(context, [reply(status)]);
    const device = newDevice({ collector });
    const first = await device
      .checkIn([1, 2])
      .catch((error: unknown) => (error as CollectorError).status);
    assert.deepEqual([first, await device.checkIn([1, 2]), uploads.length], [outcome, "done", 1]);
  });
}

test("after a 401 the same report goes out under a fresh pass", async (context) => {
  const { collector, uploads } = await scripted(context, [reply(401), reply(204)]);
  const passes = ["old", "new"].map((mark) => unsignedPass(RUN, runNumber(1)) + mark);
  const unused = [...passes];
  const device = newDevice({ collector, getPass: () => Promise.resolve(unused.shift() ?? "") });
  await assert.rejects(device.checkIn([1, 2]), { status: 401 });
  assert.deepEqual([await device.checkIn([5, 5]), await device.checkIn([5, 5])], ["sent", "done"]);
  assert.deepEqual(
    uploads.map(({ pass }) => pass),
    passes.map((pass) => `Bearer ${pass}`),
  );
  assert.equal(uploads[0].report, uploads[1].report);
});

test("nothing is spent where a pass is needed and there is none", async (context) => {
  const gets = [reply(200, { "Ldp-Pass": "required" }, published())];
  const device = newDevice({ collector: (await scripted(context, [], gets)).collector });
  await assert.rejects(device.checkIn([1, 2]), { name: "Refusal", message: /needs a pass/ });
  await assert.rejects(device.fetchRound(), { name: "Refusal", message: /needs a pass/ });
  assert.equal(await device.spent(), 0);
});

test("an unchanged round is not fetched again, and a finished run says so", async (context) => {
  const questions = [quarters(4, [0, 0])];
  const finished = reply(200, {}, published({ name: "finished", questions }));
  const gets: Reply[] = [
    reply(200, { ETag: '"a"' }, published({ questions })),
    (response, { headers }) =>
      response.writeHead(headers["if-none-match"] === '"a"' ? 304 : 400).end(),
    finished,
  ];
  const device = newDevice({ collector: (await scripted(context, [], gets)).collector });
  for (const outcome of ["not-asked", "not-asked", "finished"]) {
    assert.equal(await device.checkIn([1, 2]), outcome);
  }
});

test("a redirect is not followed, and leaves the report pending", async (context) => {
  const posts = [reply(307, { Location: "/elsewhere" }), reply(204)];
  const { collector, paths } = await scripted(context, posts);
  const device = newDevice({ collector });
  await assert.rejects(device.checkIn([1, 2]), /redirected/);
  assert.equal(await device.sendPending(), "sent");
  assert.ok(!paths.includes("/elsewhere"));
});

test("a round that is too large once unpacked, or has no end, is dropped", async (context) => {
  const padding = " ".repeat(100_000);
  const packed = reply(200, { "Content-Encoding": "gzip" }, gzipSync(published() + padding));
  const unending: Reply = (response) => response.write(padding);
  for (const get of [packed, unending]) {
    const { collector } = await scripted(context, [], [get]);
    const device = newDevice({ collector, maxParameterBytes: 50_000 });
    await assert.rejects(device.fetchRound(), { name: "Refusal", message: /larger than/ });
  }
});

test("a collector that stalls is given up on", async (context) => {
  for (const stall of [() => undefined, (response) => response.write("{")] as Reply[]) {
    const { collector } = await scripted(context, [], [stall]);
    await assert.rejects(newDevice({ collector, timeoutMs: 300 }).checkIn([1, 2]), CollectorError);
  }
});
