/**
 * The single randomizer. The client's whole guarantee rests on this file.
 *
 * A report is one of N symbols. Each has the whole-number weight `base`, and each of the t favoured
 * ones has `bonus` more, with bonus <= base * (e^epsilon - 1). The total is the same whichever are
 * favoured, so no symbol's chance differs between two points by more than e^epsilon. A uniform
 * report's chance lies between the two weights, so it is covered too.
 */

import { refuseUnless } from "./errors.js";

// No server asks for less. The floor also bounds how many answers a budget lets a memory hold.
const MIN_EPSILON = 0.01;
const MAX_EPSILON = 16;
const MAX_SYMBOLS = 2 ** 22;
const COIN_RANGE = 2 ** 32 - 1;
const SERIES_TERMS = 100; // at MAX_EPSILON, the next term is below 1e-37
const ROUND_DOWN = 1 - 1e-12; // covers the series' rounding, under 4e-14, toward more noise

export class Randomizer {
  readonly base: number;
  readonly bonus: number;

  constructor(
    readonly symbols: number,
    readonly favoured: number,
    readonly epsilon: number,
  ) {
    refuseUnless(
      MIN_EPSILON <= epsilon && epsilon <= MAX_EPSILON,
      `epsilon must be between ${MIN_EPSILON} and ${MAX_EPSILON}`,
    );
    refuseUnless(
      1 <= favoured && favoured < symbols && symbols <= MAX_SYMBOLS,
      `a question needs between 2 and ${MAX_SYMBOLS} symbols`,
    );
    const extra = expm1(epsilon);
    this.base = Math.floor(COIN_RANGE / (symbols + favoured * extra));
    this.bonus = Math.floor(this.base * extra * ROUND_DOWN);
    refuseUnless(this.bonus >= 1, "epsilon is too small or too large for this many symbols");
  }

  /**
   * A function that draws one symbol. Anything but t distinct symbols gets a uniform one, so no
   * encoder, however wrong or hostile its parameters, can break the bound.
   */
  sampler(favoured: readonly number[]): () => number {
    const { symbols, base, bonus } = this;
    const wellFormed =
      favoured.length === this.favoured &&
      new Set(favoured).size === this.favoured &&
      favoured.every((symbol) => Number.isInteger(symbol) && symbol >= 0 && symbol < symbols);
    if (!wellFormed) {
      const width = Math.floor(COIN_RANGE / symbols);
      return () => Math.floor(coinBelow(width * symbols) / width);
    }
    const plain = symbols * base;
    return () => {
      const coin = coinBelow(plain + this.favoured * bonus);
      return coin < plain ? Math.floor(coin / base) : favoured[Math.floor((coin - plain) / bonus)];
    };
  }
}

/**
 * e^x - 1 by its series. The language leaves the accuracy of Math.expm1 to each engine, but fixes
 * that of +, * and /. All terms are positive, so their 300 roundings of 2^-53 can only add up.
 */
function expm1(x: number): number {
  let sum = 0;
  for (let n = SERIES_TERMS; n > 0; n--) sum = ((1 + sum) * x) / n;
  return sum;
}

/** Exactly uniform, because a coin past the limit is thrown again and not folded back. */
function coinBelow(limit: number): number {
  for (;;) {
    const [coin] = crypto.getRandomValues(new Uint32Array(1));
    if (coin < limit) return coin;
  }
}
