/** Gives a device documents of 30 MB that are built to be costly, and prints what it says. */

import { newDevice } from "./devices.js";
import { array, published, quarters } from "./rounds.js";

const SIZE = 30e6;

function mostRows(): string {
  const rows = 2 ** 20;
  const ones = (shape: number[]) => array(shape, new Array<number>(rows).fill(1));
  const query = {
    kind: "rings",
    centers: ones([rows, 1]),
    radii: ones([rows]),
    edges: array([1], [1]),
  };
  const oracle = { kind: "histogram", epsilon: 1, bins: 2 * rows, hash_bits: 0 };
  return published({ columns: ["x"], questions: [{ ...quarters(), query, oracle }] });
}

const DOCUMENTS = {
  objects: () => `[${"{},".repeat(SIZE / 3)}{}]`,
  nesting: () => "[".repeat(SIZE),
  seeds: () => 'seed":1'.repeat(SIZE / 7),
  rows: mostRows,
};

const verdicts: Record<string, string> = {};
for (const [name, make] of Object.entries(DOCUMENTS)) {
  verdicts[name] = await newDevice()
    .respond(make(), [1])
    .then(
      (report) => (report ? "answered" : "not asked"),
      (error: unknown) => (error as Error).message,
    );
}
console.log(JSON.stringify(verdicts));
