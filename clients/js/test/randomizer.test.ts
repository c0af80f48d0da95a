import assert from "node:assert/strict";
import { test } from "node:test";

import { Refusal } from "../src/index.js";
import { Randomizer } from "../src/randomizer.js";
import { withCoins } from "./support/devices.js";

const ONE = 1n << 200n;

/** e^epsilon - 1 in multiples of 1 / ONE, in whole numbers and never above the truth. */
function exactExtra(epsilon: number): bigint {
  const exact = BigInt(epsilon * 2 ** 200);
  let sum = 0n;
  for (let n = 1n, term = exact; term > 0n; term = (term * exact) / (ONE * ++n)) sum += term;
  return sum;
}

function* epsilons() {
  for (let step = 0; step <= 1500; step++) yield Math.min(0.01 * 1600 ** (step / 1500), 16);
  // Here base * (e^epsilon - 1) is a hair from a whole number, and rounding up would show.
  for (let ratio = 2; ratio < 500; ratio++) yield Math.log(ratio);
}

test("no favoured symbol gets more than e^epsilon, in exact arithmetic, nor needlessly less", () => {
  for (const epsilon of epsilons()) {
    const extra = exactExtra(epsilon);
    for (const [symbols, favoured] of [
      [2, 1],
      [257, 1],
      [96, 4],
      [500_000, 16],
    ]) {
      const { base, bonus } = new Randomizer(symbols, favoured, epsilon);
      const most = (BigInt(base) * extra) / ONE;
      assert.ok(BigInt(bonus) <= most && BigInt(bonus) >= most - 1n, `epsilon ${epsilon}`);
      assert.ok(symbols * base + favoured * bonus < 2 ** 32);
    }
  }
});

test("an engine's own exponential has no say", (context) => {
  const before = new Randomizer(30, 1, 4);
  for (const name of ["exp", "expm1", "pow"] as const) context.mock.method(Math, name, () => 1e3);
  assert.deepEqual(new Randomizer(30, 1, 4), before);
});

test("each symbol owns exactly its weight of the coins", async () => {
  const randomizer = new Randomizer(6, 2, 1.5);
  const { base, bonus } = randomizer;
  const owners = [0, 1, 2, 3, 4, 5]
    .map((symbol) => [symbol, base])
    .concat([
      [4, bonus],
      [1, bonus],
    ]);
  let first = 0;
  for (const [symbol, weight] of owners) {
    for (const coin of [first, first + weight - 1]) {
      assert.equal(await withCoins([coin], randomizer.sampler([4, 1])), symbol);
    }
    first += weight;
  }
  const thrownAgain = await withCoins([first, 2 ** 32 - 1, 3 * base], randomizer.sampler([4, 1]));
  assert.equal(thrownAgain, 3);
});

test("anything but t distinct symbols gives a uniform report", async () => {
  const randomizer = new Randomizer(6, 2, 8);
  const width = Math.floor((2 ** 32 - 1) / 6);
  for (const favoured of [[], [1], [1, 1], [1, 6], [-1, 2], [1, 2.5], [NaN, 2], [1, 2, 1]]) {
    for (let symbol = 0; symbol < 6; symbol++) {
      for (const coin of [symbol * width, (symbol + 1) * width - 1]) {
        assert.equal(await withCoins([6 * width, coin], randomizer.sampler(favoured)), symbol);
      }
    }
  }
});

test("sizes and epsilons that the coins cannot serve are refused", () => {
  const unsound = [
    [4, 1, 0.001],
    [4, 1, 16.5],
    [4, 1, NaN],
    [4, 4, 1],
    [2 ** 23, 1, 1],
    [4096, 1024, 16],
  ];
  for (const [symbols, favoured, epsilon] of unsound) {
    assert.throws(() => new Randomizer(symbols, favoured, epsilon), Refusal);
  }
});
