/** From a point to a report's bytes. Nothing here knows of budgets or of memory. */

import { type Bytes, fromHex } from "./bytes.js";
import type { Domain } from "./domain.js";
import type { Vector } from "./geometry.js";
import { mix } from "./public-randomness.js";
import { type Question, type Round, slotOf } from "./round.js";

const VERSION = 1;

/** The symbols that raw `values` favour. With no point there are none, and the report is uniform. */
export function favouredSymbols(
  domain: Domain,
  question: Question,
  ticket: bigint,
  values: Vector | null,
): number[] {
  try {
    // A device with no point works on a made-up one, so that it takes as long as any other.
    const madeUp = new Float64Array(domain.columns.length).fill(1);
    const embedded = domain.embed(values ?? madeUp);
    const placed = embedded.every(Number.isFinite);
    const x = placed ? embedded : madeUp;
    const favoured = question.favour(x, mix(ticket ^ question.seed), slotOf(ticket));
    return values && placed ? favoured : [];
  } catch {
    // Were there a question that fails for some points only, silence would tell which.
    return [];
  }
}

/** One Avro record, with no header. */
export function encodeReport(round: Round, ticket: bigint, symbol: number): Bytes {
  return Uint8Array.of(
    ...varint(VERSION),
    ...fromHex(round.run),
    ...varint(round.index),
    ...fromHex(ticket.toString(16).padStart(16, "0")),
    ...varint(symbol),
  );
}

/** Zigzag, for a number that is not negative. */
function varint(value: number): number[] {
  const bytes = [];
  let rest = 2 * value;
  for (; rest > 127; rest >>>= 7) bytes.push((rest & 127) | 128);
  return [...bytes, rest];
}
