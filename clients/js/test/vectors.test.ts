import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { favouredSymbols } from "../src/answering.js";
import { toHex } from "../src/bytes.js";
import { mix } from "../src/public-randomness.js";
import { questionFor, readRound } from "../src/round.js";
import { newDevice, unsignedPass, withCoins } from "./support/devices.js";

interface Vector {
  name: string;
  parameters: object;
  cases: { ticket: string; point: number[]; coin: number; expected: object }[];
}

const file = new URL("../../../docs/test-vectors.json", import.meta.url);
const { vectors } = JSON.parse(readFileSync(file, "utf8")) as { vectors: Vector[] };

for (const { name, parameters, cases } of vectors) {
  test(`the test vector "${name}" is reproduced`, async () => {
    const published = JSON.stringify(parameters);
    const round = readRound(published);
    for (const { ticket, point, coin, expected } of cases) {
      const word = BigInt(`0x${ticket}`);
      const question = questionFor(round, word);
      const device = newDevice({ getPass: (run) => unsignedPass(run, ticket) });
      const report = await withCoins([coin], () => device.respond(published, point));
      assert.ok(question && report);
      const found = {
        key: mix(word ^ question.seed)
          .toString(16)
          .padStart(16, "0"),
        favoured: favouredSymbols(round.domain, question, word, Float64Array.from(point)),
        base: question.randomizer.base,
        bonus: question.randomizer.bonus,
        report: toHex(report),
      };
      assert.deepEqual(found, expected);
    }
  });
}
