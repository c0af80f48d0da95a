/** A made-up town, in kilometres. The page and the server both draw the same people from it. */

import { tape } from "../src/public-randomness.js";

export const BOUNDS = { east: [0, 16], north: [0, 11] };
export const [WIDTH, HEIGHT] = [BOUNDS.east[1], BOUNDS.north[1]];
export const PEOPLE = 20_000;
export const EPSILON = 2;

/** The middle, the spread along and across, the slant, and the share in twentieths. */
export const QUARTERS = [
  [3.1, 8.0, 0.85, 0.5, 0.5, 4],
  [8.3, 5.8, 0.75, 0.65, 0, 5],
  [13.0, 8.5, 0.8, 0.45, -0.4, 3],
  [12.6, 2.7, 0.9, 0.55, 0.35, 4],
  [3.9, 2.6, 0.9, 0.5, -0.3, 4],
];

export function people(): number[][] {
  const homes = QUARTERS.flatMap((quarter) => new Array<number[]>(quarter[5]).fill(quarter));
  return Array.from({ length: PEOPLE }, (_, person) => {
    const [east, north, long, wide, slant] = homes[person % homes.length];
    const [along, across] = [long * tape(1n, person), wide * tape(2n, person)];
    const [cos, sin] = [Math.cos(slant), Math.sin(slant)];
    return [east + along * cos - across * sin, north + along * sin + across * cos];
  });
}
