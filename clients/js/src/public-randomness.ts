/** A fixed function of a seed and a ticket, which the server recomputes. It hides nothing. */

const GOLDEN = 0x9e3779b97f4a7c15n;

/** SplitMix64's finalizer, of the low 64 bits. */
export function mix(whole: bigint): bigint {
  let z = BigInt.asUintN(64, whole);
  z = BigInt.asUintN(64, (z ^ (z >> 30n)) * 0xbf58476d1ce4e5b9n);
  z = BigInt.asUintN(64, (z ^ (z >> 27n)) * 0x94d049bb133111ebn);
  return z ^ (z >> 31n);
}

/** The word at a position of the stream that `seed` names. */
export function streamWord(seed: bigint, position: number): bigint {
  return mix(seed + BigInt(position) * GOLDEN);
}

/** `count` bits, at most 32, from bit `start` upward. */
export function bits(whole: bigint, start: number, count: number): number {
  return Number(BigInt.asUintN(count, whole >> BigInt(start)));
}

export function parity(value: number): number {
  for (const shift of [16, 8, 4, 2, 1]) value ^= value >>> shift;
  return value & 1;
}

/** The standard normal value at a position of the tape that `seed` names. */
export function tape(seed: bigint, position: number): number {
  const drawn = streamWord(seed, position);
  const uniform = (start: number) => (bits(drawn, start, 24) + 0.5) / 2 ** 24;
  return Math.sqrt(-2 * Math.log(uniform(40))) * Math.cos(2 * Math.PI * uniform(0));
}
