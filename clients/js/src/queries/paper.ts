/** The queries of the paper's protocol, weighted-centers. */

import { ANY, type Fields, type Range, type Reader, SOME } from "../fields.js";
import { ascends, clamp, dot, indexOfLeast, offset, type Vector } from "../geometry.js";
import type { CountQuery, QueryKinds, SumQuery } from "./query.js";

const MAX_PROJECTIONS = 64;
const MAX_VALUE_BITS = 20;
const LENGTHS: Range = [1e-5, 1e5];

export const PAPER: QueryKinds = {
  "hash-value"(fields, dimension) {
    const { universe, hash } = fields.record("lsh", lshReader(dimension));
    return { bins: universe, encode: hash };
  },

  "axis-interval"(fields, dimension) {
    const { count, place } = fields.record("listed", listReader(dimension));
    const axis = fields.vector("axis", dimension);
    const width = fields.number("length", LENGTHS);
    const intervals = fields.whole("intervals", SOME);
    return {
      bins: count * intervals + 1,
      encode(x: Vector) {
        const interval = clamp(Math.floor(dot(axis, x) / width + intervals / 2), 0, intervals - 1);
        return Math.min(place(x) * intervals + interval, count * intervals);
      },
    };
  },

  "box-count"(fields, dimension) {
    const { count, region } = fields.record("boxes", boxesReader(dimension));
    return { bins: count + 1, encode: region };
  },

  "box-offset"(fields, dimension): SumQuery {
    const { count, region, center } = fields.record("boxes", boxesReader(dimension));
    const scales = fields.vector("scales", count, LENGTHS);
    return {
      cells: Math.max(count, 1),
      dimension,
      encode(x: Vector) {
        if (!count) return [0, new Float64Array(dimension)];
        const box = region(x);
        const cell = box % count;
        // An endless unit gives the zero vector, for the same work as any other.
        return [cell, offset(x, center(cell), box < count ? scales[cell] : Infinity)];
      },
    };
  },

  creation(fields, dimension) {
    const { count, meet } = fields.record("candidates", candidatesReader(dimension));
    return { bins: count + 1, encode: (x: Vector) => meet(x).created };
  },

  assignment: readAssignment,
};

function readAssignment(fields: Fields, dimension: number): CountQuery {
  const outputs = fields.records("outputs", SOME, candidatesReader(dimension));
  const repetitions = fields.whole("repetitions", SOME);
  fields.check("repetitions", outputs.length % repetitions === 0);
  const stride = fields.whole("stride", SOME);
  let total = 0;
  const firsts = outputs.map(({ count }) => (total += count) - count);
  const kept = fields.has("kept") ? fields.wholeVector("kept", ANY, [0, total - 1]) : null;
  fields.check("kept", !kept || ascends(kept));

  return {
    bins: Math.max(kept?.length ?? total, 1),
    encode(x, slot) {
      const part = Math.floor(slot / stride) % repetitions;
      const distances = new Float64Array(total);
      // A point that creates no centre has all of them to choose from. One that does has its own,
      // from the first level that gives one, and those of the levels before.
      let [own, earlier] = [-1, total];
      outputs.forEach(({ count, meet }, index) => {
        const met = meet(x);
        distances.set(met.distances, firsts[index]);
        if (own < 0 && index % repetitions === part && met.created < count) {
          [own, earlier] = [firsts[index] + met.created, firsts[index - part]];
        }
      });
      const rivals = distances.map((distance, index) => (index < earlier ? distance : Infinity));
      const rival = indexOfLeast(rivals);
      const assigned = own < 0 || rivals[rival] < distances[own] ? rival : own;
      if (!kept) return assigned;
      return indexOfLeast(kept.map((index) => (index === assigned ? -1 : distances[index])));
    },
  };
}

/** The reader of a part that must be of one kind. */
function only<T>(kind: string, read: Reader<T>): Reader<T> {
  return (fields) => fields.kind({ [kind]: read })(fields);
}

function lshReader(dimension: number) {
  return only("euclidean-lsh", (fields) => {
    const projections = fields.matrix("projections", [1, MAX_PROJECTIONS], dimension);
    const offsets = fields.vector("offsets", projections.rows);
    const multipliers = fields.wholeVector("multipliers", projections.rows, [0, 2 ** 32 - 1]);
    const valueBits = fields.whole("value_bits", [1, MAX_VALUE_BITS]);
    return {
      universe: 2 ** valueBits,
      hash: (x: Vector) => {
        const slabs = projections.times(x).map((reach, row) => Math.floor(reach + offsets[row]));
        const sum = slabs.reduce((all, slab, row) => all + Math.imul(slab, multipliers[row]), 0);
        return sum >>> (32 - valueBits);
      },
    };
  });
}

function listReader(dimension: number) {
  return only("hash-list", (fields: Fields) => {
    const { universe, hash } = fields.record("lsh", lshReader(dimension));
    const values = fields.wholeVector("values", [0, universe], [0, universe - 1]);
    fields.check("values", ascends(values.slice().sort()));
    return {
      count: values.length,
      /** Where the point's hash value is in the list, or `count` if it is absent. */
      place: (x: Vector) => {
        const own = hash(x);
        return values.reduce((found, value, at) => (value === own ? at : found), values.length);
      },
    };
  });
}

function boxesReader(dimension: number) {
  return only("boxes", (fields) => {
    const { count, place } = fields.record("listed", listReader(dimension));
    const axes = fields.matrix("axes", ANY, dimension);
    const middles = fields.matrix("middles", count, axes.rows);
    const halfWidths = fields.matrix("half_widths", count, axes.rows);
    return {
      count,
      center: (box: number) => axes.combine(middles.row(box)),
      /** The point's place in the list if it lies in that box, and `count` if not. */
      region: (x: Vector) => {
        if (!count) return 0;
        const box = place(x);
        const gaps = offset(axes.times(x), middles.row(box % count));
        const halves = halfWidths.row(box % count);
        const outside = gaps.reduce((all, gap, at) => all + Number(Math.abs(gap) > halves[at]), 0);
        return outside ? count : box;
      },
    };
  });
}

function candidatesReader(dimension: number) {
  return only("candidates", (fields) => {
    const { count, place } = fields.record("listed", listReader(dimension));
    const centers = fields.matrix("centers", count, dimension);
    const reach = fields.number("reach", LENGTHS);
    return {
      count,
      /** The point's distance from each centre, and the one it creates, or `count` for none. */
      meet: (x: Vector) => {
        const distances = centers.distances(x);
        const listed = place(x);
        return {
          distances,
          created: listed < count && distances[listed] <= reach ? listed : count,
        };
      },
    };
  });
}
