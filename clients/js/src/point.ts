import type { Vector } from "./geometry.js";

type Value = number | null | undefined;

/** Values by column name or in the columns' order, or nothing if the device has no point. */
export type Point<Column extends string = string> =
  | { readonly [name in Column]: Value }
  | ReadonlyMap<Column, Value>
  | readonly Value[]
  | Float32Array
  | Float64Array
  | null
  | undefined;

/**
 * The point's values for the run's `columns`, or null unless all are there and finite. A list is
 * in the order of `listed`. This never throws, whatever the point is: silence would tell.
 */
export function readPoint(
  point: unknown,
  columns: readonly string[],
  listed: readonly string[] = columns,
): Vector | null {
  try {
    const named = isList(point) ? byName(point, listed) : point;
    const values = Float64Array.from(columns, (name) =>
      toNumber(named instanceof Map ? named.get(name) : (named as Record<string, unknown>)[name]),
    );
    return typeof point === "object" && values.every(Number.isFinite) ? values : null;
  } catch {
    return null;
  }
}

function isList(point: unknown): point is ArrayLike<unknown> {
  return Array.isArray(point) || ArrayBuffer.isView(point);
}

function byName(values: ArrayLike<unknown>, names: readonly string[]): Map<string, unknown> {
  return new Map(values.length === names.length ? names.map((name, at) => [name, values[at]]) : []);
}

/** Number() alone would take null, "" and [] for 0, which is a place like any other. */
function toNumber(value: unknown): number {
  const numeric =
    typeof value === "string"
      ? value.trim() !== ""
      : ["number", "bigint", "boolean"].includes(typeof value);
  return numeric ? Number(value) : NaN;
}
