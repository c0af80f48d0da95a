/** The adaptive protocol's queries. */

import { type Fields, MODERATE, SOME } from "../fields.js";
import { ascends, indexOfLeast, length, offset, type Vector } from "../geometry.js";
import type { QueryKinds, SumQuery } from "./query.js";

const LEAST_RADIUS = 1e-9;
const MAX_EDGES = 255;

export const ADAPTIVE: QueryKinds = {
  offsets: readOffsets,

  rings(fields, dimension) {
    const { bins, locate } = readRings(fields, dimension);
    return { bins, encode: (x: Vector) => locate(x).bin };
  },

  census(fields, dimension) {
    const rings = readRings(fields, dimension);
    const origin = fields.vector("origin", dimension);
    const axes = fields.matrix("axes", SOME, dimension);
    const cuts = readAscending(fields, "cuts");
    const sides = cuts.length + 1;
    return {
      bins: rings.bins + sides ** axes.rows,
      encode(x: Vector) {
        const { bin, stray } = rings.locate(x);
        const reaches = axes.times(offset(x, origin));
        const box = reaches.reduce((digits, reach) => digits * sides + passed(reach, cuts), 0);
        return stray ? rings.bins + box : bin;
      },
    };
  },

  projected(fields, dimension) {
    const axes = fields.matrix("axes", [1, dimension], dimension);
    const { offsets, rings } = ADAPTIVE;
    const inner = fields.record("inner", (its) => its.kind({ offsets, rings })(its, axes.rows));
    return "bins" in inner
      ? { ...inner, encode: (x: Vector, slot: number) => inner.encode(axes.times(x), slot) }
      : { ...inner, encode: (x: Vector) => inner.encode(axes.times(x)) };
  },
};

/** A point as its nearest centre, and its offset in that centre's radii. */
function readOffsets(fields: Fields, dimension: number): SumQuery {
  const centers = fields.matrix("centers", SOME, dimension);
  const radii = fields.vector("radii", centers.rows, [LEAST_RADIUS, MODERATE[1]]);
  return {
    cells: centers.rows,
    dimension,
    encode(x) {
      const home = indexOfLeast(centers.distances(x));
      return [home, offset(x, centers.row(home), radii[home])];
    },
  };
}

function readRings(fields: Fields, dimension: number) {
  const offsets = readOffsets(fields, dimension);
  const edges = readAscending(fields, "edges");
  const rings = edges.length + 1;
  return {
    bins: offsets.cells * rings,
    locate: (x: Vector) => {
      const [home, vector] = offsets.encode(x);
      const ring = passed(length(vector), edges);
      return { bin: home * rings + ring, stray: ring === edges.length };
    },
  };
}

function readAscending(fields: Fields, name: string): Vector {
  const edges = fields.vector(name, [1, MAX_EDGES]);
  fields.check(name, ascends(edges));
  return edges;
}

/** In float32, as in Python, so that a unit vector's last bits do not take it past an edge at 1. */
function passed(value: number, edges: Vector): number {
  return edges.reduce((count, edge) => count + Number(Math.fround(value) > Math.fround(edge)), 0);
}
