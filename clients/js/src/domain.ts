/** The run's columns and bounds, and the map from raw values into the unit ball. */

import type { Fields, Range } from "./fields.js";
import { clamp, length, type Vector } from "./geometry.js";

const DIMENSIONS: Range = [1, 4096];
const LARGEST = 1e100; // squares and their sums stay finite

export interface Domain {
  columns: string[];
  /** Clips finite values to the domain. Under the cosine metric, zeros give NaN. */
  embed(values: Vector): Vector;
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
  const scale = fields.choice("scale", ["raw", "bounds"]);
  const radius = fields.has("radius") ? fields.number("radius", [1 / LARGEST, LARGEST]) : null;
  const metric = fields.has("metric") ? fields.choice("metric", ["euclidean", "cosine"]) : null;
  fields.check("metric", metric !== "cosine" || (radius === 1 && scale === "raw"));
  const embed =
    metric === "cosine" ? ontoSphere : radius ? intoBall(radius) : intoBox(low, high, scale);
  // Points are float32, as in the Python client.
  return { columns, embed: (values) => embed(values).map(Math.fround) };
}

function ontoSphere(values: Vector): Vector {
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const scaled = values.map((value) => value / largest); // so that no square overflows
  const unit = length(scaled);
  return scaled.map((value) => value / unit);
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
