/** The one-round protocol's queries. */

import { type Fields, MODERATE, SOME } from "../fields.js";
import { clamp, indexOfGreatest, type Vector } from "../geometry.js";
import type { QueryKinds, SumQuery } from "./query.js";

export const ONE_ROUND: QueryKinds = {
  "grid-cell"(fields, dimension) {
    const halfWidths = fields.vector("half_widths", dimension, [Number.MIN_VALUE, MODERATE[1]]);
    const divisions = fields.wholeVector("divisions", dimension, SOME);
    return {
      bins: divisions.reduce((all, count) => all * count),
      encode: (x: Vector) =>
        divisions.reduce((cell, count, axis) => {
          const position = ((x[axis] / halfWidths[axis] + 1) * count) / 2;
          return cell * count + clamp(Math.floor(position), 0, count - 1);
        }, 0),
    };
  },

  "origin-cone-count"(fields, dimension) {
    const { count, coneOf } = readCones(fields, dimension);
    return { bins: count, encode: coneOf };
  },

  "origin-cone-sum"(fields, dimension): SumQuery {
    const { count, coneOf } = readCones(fields, dimension);
    return { cells: count, dimension, encode: (x) => [coneOf(x), x] };
  },
};

function readCones(fields: Fields, dimension: number) {
  const directions = fields.matrix("directions", SOME, dimension);
  return { count: directions.rows, coneOf: (x: Vector) => indexOfGreatest(directions.times(x)) };
}
