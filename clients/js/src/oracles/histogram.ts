import { refuseUnless } from "../errors.js";
import { ANY, type Fields } from "../fields.js";
import { bits, parity, streamWord } from "../public-randomness.js";
import type { Query } from "../queries/query.js";
import { Randomizer } from "../randomizer.js";
import { MISMATCH, type Oracle } from "./oracle.js";

const MASK_BITS = 21; // three hash masks fit in one public word
const MAX_HASH_BITS = 8;
const BINS_PER_SPARE = 16;

/** Favours the point's bin itself, or a few bits of a hash of it. */
export function readHistogram(fields: Fields, query: Query): Oracle {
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
        const word = bit < 3 ? key : streamWord(key, Math.floor(bit / 3));
        const mask = bits(word, MASK_BITS * (bit % 3), width);
        hashed |= parity(item & mask) << bit;
      }
      return [hashBits ? hashed : item];
    },
  };
}
