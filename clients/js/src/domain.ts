/** The run's columns and bounds, and the map from raw values into the unit ball. */

import { quoted, refuseUnless } from "./errors.js";
import type { Fields, Range } from "./fields.js";
import { clamp, length, type Vector } from "./geometry.js";

export const DIMENSIONS: Range = [1, 4096];
const LARGEST = 1e100; // squares and their sums stay finite

export interface Domain {
  columns: string[];
  /** Clips finite values to the domain. Null if they have no place in it. */
  embed(values: Vector): Vector | null;
}

export function readDomain(fields: Fields): Domain {
  const columns = fields.texts("columns", DIMENSIONS);
  fields.check("columns", new Set(columns).size === columns.length);
  const low = fields.numbers("low", columns.length, [-LARGEST, LARGEST]);
  const high = fields.numbers("high", columns.length, [-LARGEST, LARGEST]);
  fields.check(
    "high",
    high.every((end, axis) => end - low[axis] > 1 / LARGEST),
  );
  const scale = fields.text("scale");
  refuseUnless(
    scale === "raw" || scale === "bounds",
    `the domain has the scale ${quoted(scale)}, which this client does not know`,
  );
  const embed = fields.has("radius")
    ? intoBall(fields.number("radius", [1 / LARGEST, LARGEST]))
    : intoBox(low, high, scale);
  // Points are float32, as in the Python client.
  return { columns, embed: (values) => embed(values).map(Math.fround) };
}

function intoBall(radius: number) {
  return (values: Vector) => {
    const bounded = values.map((value) => clamp(value, -10 * LARGEST, 10 * LARGEST));
    const unit = Math.max(length(bounded), radius);
    return bounded.map((value) => value / unit);
  };
}

function intoBox(low: number[], high: number[], scale: "raw" | "bounds") {
  const halves = Float64Array.from(high, (end, axis) => (end - low[axis]) / 2);
  const diagonal = length(halves);
  const units = halves.map((half) => (scale === "raw" ? diagonal : half * Math.sqrt(low.length)));
  return (values: Vector) =>
    values.map((value, axis) => {
      const middle = (low[axis] + high[axis]) / 2;
      return (clamp(value, low[axis], high[axis]) - middle) / units[axis];
    });
}
