/** An oracle turns a query's result into the symbols that the randomizer favours. */

import type { Vector } from "../geometry.js";
import type { Randomizer } from "../randomizer.js";

export const MISMATCH = "the parameters hold an oracle that does not fit its query";

export interface Oracle {
  randomizer: Randomizer;
  /** For a point in the unit ball. `key` is the device's public word for the question. */
  favour(x: Vector, key: bigint, slot: number): number[];
}
