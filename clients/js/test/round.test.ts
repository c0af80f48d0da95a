/** A hostile or broken server gets a refusal, soon, and costs the device nothing. */

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { Refusal } from "../src/index.js";
import { readRound } from "../src/round.js";
import { newDevice, unsignedPass } from "./support/devices.js";
import { array, published, quarters } from "./support/rounds.js";

const OFFSETS = {
  ...quarters(),
  query: { kind: "offsets", centers: array([2, 2], [0, 0, 0.5, 0.5]), radii: array([2], [1, 1]) },
  oracle: {
    ...{ kind: "cell-sums", epsilon: 4, cells: 2, dimension: 2 },
    ...{ groups: 2, directions: 4, favoured: 2, tape_seed: 5 },
  },
};

const HADAMARD = { kind: "hadamard-sums", tape_seed: undefined, rotation_seed: 5 };

const project = (inner: object) => ({
  kind: "projected",
  axes: array([2, 2], [1, 0, 0, 1]),
  inner,
});
const asking = (...questions: object[]) => published({ questions });
const withQuery = (changes: object) =>
  asking({ ...OFFSETS, query: { ...OFFSETS.query, ...changes } });
const withOracle = (changes: object) =>
  asking({ ...OFFSETS, oracle: { ...OFFSETS.oracle, ...changes } });

const UNSOUND: [string, string, RegExp][] = [
  ["a captive portal's page", "<html>Sign in</html>", /not JSON/],
  ["another document", '{"hello": 1}', /not an ldp-kmeans round/],
  ["a newer version", published().replace('"version":1', '"version":2'), /version 2 needs a newer/],
  ["an unknown query", withQuery({ kind: "spiral" }), /query has the kind "spiral"/],
  ["a kind that every object has", withQuery({ kind: "constructor" }), /kind "constructor"/],
  [
    "an unknown oracle",
    withOracle({ kind: "gaussian-sums" }),
    /oracle has the kind "gaussian-sums"/,
  ],
  ["an unknown scale", published().replace('"raw"', '"log"'), /scale "log"/],
  ["an unknown field", withQuery({ twist: 1 }), /field "twist"/],
  ["a bad run id", published({ run: "0123" }), /document\.run/],
  ["a column named twice", published({ columns: ["x", "x"] }), /domain\.columns/],
  ["overlapping questions", asking(quarters(1, [0, 9]), quarters(1, [8, 20])), /overlap/],
  ["too high an epsilon for others", asking(quarters(1), quarters(9, [0, 0])), /limit is 8/],
  ["a vanishing epsilon", asking(quarters(1e-9)), /epsilon must be between/],
  ["a count under a sum's oracle", asking({ ...quarters(), oracle: OFFSETS.oracle }), /not fit/],
  ["a sum under a count's oracle", asking({ ...OFFSETS, oracle: quarters().oracle }), /not fit/],
  ["too few cells", withOracle({ cells: 1, groups: 1 }), /not fit/],
  [
    "a transform without end",
    withOracle({ ...HADAMARD, directions: 2 ** 30, width: 2 ** 30 }),
    /oracle\.directions/,
  ],
  [
    "a width that is no power of two",
    withOracle({ ...HADAMARD, directions: 96, width: 96 }),
    /oracle\.width/,
  ],
  [
    "projections within projections",
    asking({ ...OFFSETS, query: project(project(OFFSETS.query)) }),
    /inner has the kind "projected"/,
  ],
  ["an unknown metric", published().replace('"radius":null', '"metric":"taxi"'), /metric "taxi"/],
  ["endless directions", withOracle({ directions: 1e9 }), /oracle\.directions/],
  [
    "centres of other columns",
    withQuery({ centers: array([1, 4], [0, 0, 0, 0]) }),
    /centers\.shape/,
  ],
  ["a shape beyond its bytes", withQuery({ centers: array([1e12, 2], [0, 0]) }), /centers\.shape/],
  ["a centre that is no number", withQuery({ centers: array([2, 2], [0, NaN, 0, 0]) }), /centers/],
  ["a radius of zero", withQuery({ radii: array([2], [1, 0]) }), /radii/],
  ["a seed past 64 bits", published().replace('"seed":1', `"seed":${String(2n ** 64n)}`), /seed/],
];

for (const [name, parameters, reason] of UNSOUND) {
  test(`it refuses ${name}, with or without a point`, async () => {
    const device = newDevice({ maxEpsilon: 8 });
    for (const point of [[1, 2], null]) {
      await assert.rejects(device.respond(parameters, point), { name: "Refusal", message: reason });
    }
    assert.equal(await device.spent(), 0);
  });
}

test("a seed keeps all of its 64 bits, and a name that looks like one stays text", () => {
  const seed = 2n ** 64n - 3n;
  const text = published({ name: '"seed": 5' }).replace('"seed":1', `"seed" : ${String(seed)}`);
  const { name, questions } = readRound(text);
  assert.deepEqual([name, questions[0].seed], ['"seed": 5', seed]);
});

test("parameters past the size limit are refused, as text and as bytes", async () => {
  const text = published();
  for (const parameters of [text, Buffer.from(text)]) {
    const limited = (maxParameterBytes: number) =>
      newDevice({ maxParameterBytes }).respond(parameters, [1, 2]);
    await assert.rejects(limited(text.length - 1), /larger than the limit/);
    assert.ok(await limited(text.length));
  }
});

test("whatever one value is changed to, the device refuses every point or answers every point", async () => {
  const text = asking(OFFSETS);
  const odd = ["null", "true", "-1", "0", "0.5", "1e400", "4294967296", '""', '"AAAA"', "[]", "{}"];
  const verdicts = new Set<string>();
  for (const { index, 0: value } of text.matchAll(/"[^"]*"|-?\d+|null/g)) {
    for (const other of odd) {
      const changed = text.slice(0, index) + other + text.slice(index + value.length);
      const verdict = (point: number[] | null) =>
        newDevice({ getPass: (run) => unsignedPass(run, "0000000000000000") })
          .respond(changed, point)
          .then(
            (report) => (report ? "answered" : "not asked"),
            (error: unknown) => (assert.ok(error instanceof Refusal, changed), error.message),
          );
      const all = await Promise.all([[1, 2], [-1e300, 9], null].map(verdict));
      assert.equal(new Set(all).size, 1, changed);
      verdicts.add(all[0]);
    }
  }
  assert.ok(verdicts.has("answered") && verdicts.size > 20);
});

test("the costliest parameters under the default limit fit into a heap of 200 MB", () => {
  const script = new URL("support/costly.ts", import.meta.url).pathname;
  const flags = ["--max-old-space-size=200", "--import", "tsx"];
  const output = execFileSync(process.execPath, [...flags, script], { encoding: "utf8" });
  assert.deepEqual(JSON.parse(output), {
    objects: "the parameters hold too many values",
    nesting: "the parameters hold too many values",
    seeds: "the parameters hold too many values",
    rows: "answered",
  });
});
