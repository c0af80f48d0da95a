/**
 * A query is what a device works out from its point, before any noise. Privacy never rests on it.
 * Each does the same arithmetic wherever the point lies, as a server can time its devices.
 */

import type { Fields } from "../fields.js";
import type { Vector } from "../geometry.js";

/** Puts a point in one of `bins` bins. */
export interface CountQuery {
  bins: number;
  encode(x: Vector, slot: number): number;
}

/** Gives a point one of `cells` cells, and a vector of `dimension` numbers. */
export interface SumQuery {
  cells: number;
  dimension: number;
  encode(x: Vector): [cell: number, vector: Vector];
}

export type Query = CountQuery | SumQuery;

/** By kind, how to read a query for points of `dimension` columns. */
export type QueryKinds = Record<string, (fields: Fields, dimension: number) => Query>;
