/** The oracles for sums. Both favour, of some random directions, those nearest to the vector. */

import { refuseUnless } from "../errors.js";
import { ANY, type Fields, SOME } from "../fields.js";
import { dot, length, type Vector } from "../geometry.js";
import { bits, parity, streamWord, tape } from "../public-randomness.js";
import type { Query } from "../queries/query.js";
import { Randomizer } from "../randomizer.js";
import { MISMATCH, type Oracle } from "./oracle.js";

const MAX_CELLS = 2 ** 14;
const MAX_TAPE_DIRECTIONS = 16;
const MAX_HADAMARD_DIRECTIONS = 4096;
const WORD_BITS = 64;

interface Codebook {
  directions: number;
  /** How far the vector reaches along each of the directions that `key` names. */
  score(vector: Vector, key: bigint): Vector;
  /** The `count` directions of greatest size, in the order in which they are favoured. */
  best(sizes: Vector, count: number): number[];
}

export function readCellSums(fields: Fields, query: Query): Oracle {
  const directions = fields.whole("directions", [1, MAX_TAPE_DIRECTIONS]);
  const seed = fields.seed("tape_seed");
  return readSums(fields, query, {
    directions,
    score: (vector, key) =>
      new Float64Array(directions).map((_, index) => {
        const start = bits(key, 0, 16) + index * vector.length;
        const direction = vector.map((_, axis) => tape(seed, start + axis));
        return dot(direction, vector) / length(direction);
      }),
    best: (sizes, count) =>
      [...sizes.keys()].sort((a, b) => sizes[b] - sizes[a] || b - a).slice(0, count),
  });
}

export function readHadamardSums(fields: Fields, query: Query): Oracle {
  const directions = fields.whole("directions", [WORD_BITS, MAX_HADAMARD_DIRECTIONS]);
  const width = fields.whole("width", [WORD_BITS, directions]);
  fields.check("width", (width & (width - 1)) === 0 && directions % width === 0);
  refuseUnless("cells" in query && query.dimension <= width, MISMATCH);
  const seed = fields.seed("rotation_seed");
  return readSums(fields, query, {
    directions,
    score(vector, key) {
      const padded = new Float64Array(width);
      padded.set(vector);
      const rotated = turn(turn(padded, seed, 0), seed, width / WORD_BITS);
      const scores = new Float64Array(directions);
      for (let start = 0; start < directions; start += width) {
        scores.set(turn(rotated, key, 1 + start / WORD_BITS), start);
      }
      return scores;
    },
    best: (sizes, count) =>
      [...sizes.keys()]
        .sort((a, b) => sizes[b] - sizes[a] || a - b)
        .slice(0, count)
        .sort((a, b) => a - b),
  });
}

function readSums(fields: Fields, query: Query, codebook: Codebook): Oracle {
  const { directions } = codebook;
  const cells = fields.whole("cells", [1, MAX_CELLS]);
  const dimension = fields.whole("dimension", SOME);
  refuseUnless(
    "cells" in query && query.cells === cells && query.dimension === dimension,
    MISMATCH,
  );
  const groups = fields.whole("groups", [1, cells]);
  const favoured = fields.whole("favoured", [1, directions]);
  return {
    randomizer: new Randomizer(2 * directions * groups, favoured, fields.number("epsilon", ANY)),
    favour(x, key) {
      const [cell, vector] = query.encode(x);
      const scores = codebook.score(vector, key);
      // A short vector is rounded at random to plus or minus its direction, which keeps its mean.
      const reversed = Number(bits(key, 32, 24) >= (1 + length(vector)) * 2 ** 23);
      const flip = reversed ^ parity(bits(key, 16, 16) & Math.floor(cell / groups));
      const first = (cell % groups) * directions;
      return codebook
        .best(scores.map(Math.abs), favoured)
        .map((direction) => (first + direction) * 2 + (Number(scores[direction] < 0) ^ flip));
    },
  };
}

/** Random signs, from word `first` of a stream onward, and then the Walsh-Hadamard transform. */
function turn(vector: Vector, seed: bigint, first: number): Vector {
  const turned = vector.map((value, at) => {
    const signs = streamWord(seed, first + Math.floor(at / WORD_BITS));
    return bits(signs, at % WORD_BITS, 1) ? -value : value;
  });
  for (let half = 1; half < turned.length; half *= 2) {
    for (let start = 0; start < turned.length; start += 2 * half) {
      for (let at = start; at < start + half; at++) {
        const other = turned[at + half];
        turned[at + half] = turned[at] - other;
        turned[at] += other;
      }
    }
  }
  return turned;
}
