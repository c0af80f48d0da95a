/** Hand-made round documents. */

export const RUN = "0123456789abcdef";

export function array(shape: number[], values: number[]) {
  const base64 = Buffer.from(Float64Array.from(values).buffer).toString("base64");
  return { dtype: "float64", shape, base64 };
}

/** Asks everyone for a quarter of the domain: 0 for low x and y, 1 for low x and high y, and on. */
export function quarters(epsilon = 4, slots = [0, 65536]) {
  return {
    name: "quarters",
    slots,
    seed: 1,
    query: { kind: "grid-cell", half_widths: array([2], [1, 1]), divisions: array([2], [2, 2]) },
    oracle: { kind: "histogram", epsilon, bins: 4, hash_bits: 0 },
  };
}

export function published({
  run = RUN,
  index = 0,
  name = "test",
  columns = ["x", "y"],
  questions = [quarters()] as object[],
} = {}): string {
  const [low, high] = [-10, 10].map((end) => columns.map(() => end));
  return JSON.stringify({
    format: "ldp-kmeans/round",
    version: 1,
    run,
    domain: { columns, low, high, scale: "raw", radius: null },
    round: { index, name, questions },
  });
}

export function runNumber(number: number): string {
  return number.toString(16).padStart(16, "0");
}

/** Of a report for an early round, whose symbol is below 64. */
export function parts(report: Uint8Array | null) {
  if (report?.length !== 19) throw new Error("this is no short report");
  return { ticket: Buffer.from(report.subarray(10, 18)).toString("hex"), symbol: report[18] / 2 };
}
