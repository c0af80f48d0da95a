/** An oracle turns a query's result into the symbols that the randomizer favours. */

import { refuseUnless } from "./errors.js";
import { ANY, type Fields } from "./fields.js";
import { dot, length, type Vector } from "./geometry.js";
import { bits, parity, tape, word } from "./public-randomness.js";
import type { Query } from "./queries/query.js";
import { Randomizer } from "./randomizer.js";

const MASK_BITS = 21; // three hash masks fit in one public word
const MAX_HASH_BITS = 8;
const BINS_PER_SPARE = 16;
const MAX_CELLS = 2 ** 14;
const MAX_DIRECTIONS = 16;
const MISMATCH = "the parameters hold an oracle that does not fit its query";

export interface Oracle {
  randomizer: Randomizer;
  /** For a point in the unit ball. `key` is the device's public word for the question. */
  favour(x: Vector, key: bigint, slot: number): number[];
}

export const ORACLES: Record<string, (fields: Fields, query: Query) => Oracle> = {
  histogram(fields, query) {
    const bins = fields.whole("bins", [1, 2 ** MASK_BITS]);
    refuseUnless("bins" in query && query.bins === bins, MISMATCH);
    const hashBits = fields.whole("hash_bits", [0, MAX_HASH_BITS]);
    const symbols = hashBits ? 2 ** hashBits : bins + 1 + Math.floor(bins / BINS_PER_SPARE);
    const width = 32 - Math.clz32(bins - 1);
    return {
      randomizer: new Randomizer(symbols, 1, fields.number("epsilon", ANY)),
      favour(x, key, slot) {
        const item = query.encode(x, slot);
        let hashed = 0;
        for (let bit = 0; bit < hashBits; bit++) {
          const mask = bits(word(key, Math.floor(bit / 3)), MASK_BITS * (bit % 3), width);
          hashed |= parity(item & mask) << bit;
        }
        return [hashBits ? hashed : item];
      },
    };
  },

  "cell-sums"(fields, query) {
    const cells = fields.whole("cells", [1, MAX_CELLS]);
    const dimension = fields.whole("dimension", ANY);
    refuseUnless(
      "cells" in query && query.cells === cells && query.dimension === dimension,
      MISMATCH,
    );
    const groups = fields.whole("groups", [1, cells]);
    const directions = fields.whole("directions", [1, MAX_DIRECTIONS]);
    const favoured = fields.whole("favoured", [1, directions]);
    const tapeSeed = fields.seed("tape_seed");
    return {
      randomizer: new Randomizer(2 * directions * groups, favoured, fields.number("epsilon", ANY)),
      favour(x, key) {
        const [cell, vector] = query.encode(x);
        const scores = Array.from({ length: directions }, (_, index) => {
          const start = bits(key, 0, 16) + index * dimension;
          const direction = vector.map((_, axis) => tape(tapeSeed, start + axis));
          return dot(direction, vector) / length(direction);
        });
        // A short vector is rounded at random to plus or minus its direction, which keeps its mean.
        const reversed = Number(bits(key, 32, 24) >= (1 + length(vector)) * 2 ** 23);
        const flip = reversed ^ parity(bits(key, 16, 16) & Math.floor(cell / groups));
        return [...scores.keys()]
          .sort(
            (first, second) => Math.abs(scores[second]) - Math.abs(scores[first]) || second - first,
          )
          .slice(0, favoured)
          .map(
            (best) => ((cell % groups) * directions + best) * 2 + (Number(scores[best] < 0) ^ flip),
          );
      },
    };
  },
};
