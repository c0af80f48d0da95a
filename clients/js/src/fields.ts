/** Reading a server's JSON. A field that is missing, unknown or out of range is a `Refusal`. */

import { fromBase64 } from "./bytes.js";
import { quoted, Refusal, refuseUnless } from "./errors.js";
import { Matrix, type Vector } from "./geometry.js";

/** The least and the most, both allowed. */
export type Range = readonly [number, number];
/** A length that is exact, or within a range. */
type Size = number | Range;
export type Reader<T> = (fields: Fields) => T;

export const ANY: Range = [0, Infinity];
export const SOME: Range = [1, Infinity];
/** Of the numbers in an array, unless its reader says otherwise. */
export const MODERATE: Range = [-1e6, 1e6];

// Parsing `[{},{},…]` takes some thirty times its size. Real rounds keep their bulk in base64.
const MAX_VALUES = 1_000_000;
// Smaller numbers are read as 0. Processors are slow on subnormal products, and a server could
// choose numbers that are slow for some points only.
const TINY = 1e-100;

const DTYPES = new Map<unknown, [bytes: number, read: (view: DataView, at: number) => number]>([
  ["float32", [4, (view, at) => view.getFloat32(at, true)]],
  ["float64", [8, (view, at) => view.getFloat64(at, true)]],
  ["int32", [4, (view, at) => view.getInt32(at, true)]],
  ["int64", [8, (view, at) => Number(view.getBigInt64(at, true))]],
  ["uint64", [8, (view, at) => Number(view.getBigUint64(at, true))]],
]);

export function readDocument<T>(text: string, read: Reader<T>): T {
  const separator = /[,:[{]/g;
  for (let values = 0; separator.test(text); values++) {
    refuseUnless(values < MAX_VALUES, "the parameters hold too many values");
  }
  let plain: unknown;
  try {
    // A seed has 64 bits, of which JSON.parse would keep 53.
    plain = JSON.parse(text.replace(/(seed"\s*:\s*)(0|[1-9]\d*)/g, '$1"$2"'));
  } catch {
    throw new Refusal("the parameters are not JSON");
  }
  return Fields.read(plain, "document", read);
}

export class Fields {
  private readonly unread: Map<string, unknown>;

  private constructor(
    plain: object,
    private readonly owner: string,
  ) {
    this.unread = new Map(Object.entries(plain));
  }

  static read<T>(plain: unknown, name: string, read: Reader<T>): T {
    refuseUnless(
      typeof plain === "object" && plain !== null && !Array.isArray(plain),
      `the parameters are unsound: ${name} is not an object`,
    );
    const fields = new Fields(plain, name);
    const value = read(fields);
    // Passing over a field could mean answering another question than the one that was asked.
    for (const unknown of fields.unread.keys()) {
      throw new Refusal(`the ${name} has a field ${quoted(unknown)}, which needs a newer client`);
    }
    return value;
  }

  check(name: string, sound: boolean): asserts sound {
    if (!sound) throw new Refusal(`the parameters are unsound at ${this.owner}.${name}`);
  }

  /** Whether a field that may be null or left out has a value. */
  has(name: string): boolean {
    if (this.unread.get(name) === null) this.unread.delete(name);
    return this.unread.has(name);
  }

  text(name: string): string {
    const value = this.take(name);
    this.check(name, typeof value === "string");
    return value;
  }

  number(name: string, range: Range): number {
    const value = this.take(name);
    this.check(name, within(value, range));
    return value;
  }

  whole(name: string, size: Size): number {
    const value = this.take(name);
    this.check(name, within(value, size) && Number.isInteger(value));
    return value;
  }

  seed(name: string): bigint {
    const digits = this.text(name);
    this.check(name, /^\d{1,20}$/.test(digits) && BigInt(digits) < 1n << 64n);
    return BigInt(digits);
  }

  texts(name: string, size: Size): string[] {
    const values = this.list(name, size);
    this.check(
      name,
      values.every((value) => typeof value === "string"),
    );
    return values;
  }

  /** A plain JSON list of numbers. */
  numbers(name: string, size: Size, range: Range): number[] {
    const values = this.list(name, size);
    this.check(
      name,
      values.every((value) => within(value, range)),
    );
    return values;
  }

  record<T>(name: string, read: Reader<T>): T {
    return Fields.read(this.take(name), name, read);
  }

  records<T>(name: string, size: Size, read: Reader<T>): T[] {
    return this.list(name, size).map((plain) => Fields.read(plain, name, read));
  }

  /** One of the `known` texts. Any other is refused by name. */
  choice<T extends string>(name: string, known: readonly T[]): T {
    const text = this.text(name);
    const chosen = known.find((option) => option === text);
    refuseUnless(
      chosen !== undefined,
      `the ${this.owner} has the ${name} ${quoted(text)}, which this client does not know`,
    );
    return chosen;
  }

  /** The entry for this record's `kind`. */
  kind<T>(known: Record<string, T>): T {
    return known[this.choice("kind", Object.keys(known))];
  }

  vector(name: string, size: Size, range = MODERATE): Vector {
    return this.array(name, [size], range).values;
  }

  wholeVector(name: string, size: Size, range: Range): Vector {
    const values = this.vector(name, size, range);
    this.check(name, values.every(Number.isInteger));
    return values;
  }

  matrix(name: string, rows: Size, columns: Size): Matrix {
    const { values, shape } = this.array(name, [rows, columns], MODERATE);
    return new Matrix(values, shape[0], shape[1]);
  }

  private array(name: string, sizes: Size[], range: Range) {
    return this.record(name, (packed: Fields) => {
      const shape = packed.numbers("shape", sizes.length, ANY);
      packed.check(
        "shape",
        shape.every((size, axis) => Number.isInteger(size) && within(size, sizes[axis])),
      );
      const dtype = DTYPES.get(packed.take("dtype"));
      packed.check("dtype", dtype !== undefined);
      const [bytes, read] = dtype;
      const view = packed.base64("base64");
      // The shape is only a claim, so nothing is allocated until the bytes bear it out.
      packed.check("shape", view.byteLength === shape.reduce((all, size) => all * size, bytes));
      const values = new Float64Array(view.byteLength / bytes);
      for (let index = 0; index < values.length; index++) {
        const value = read(view, index * bytes);
        values[index] = Math.abs(value) < TINY ? 0 : value;
        packed.check("base64", within(values[index], range));
      }
      return { values, shape };
    });
  }

  private base64(name: string): DataView {
    const text = this.text(name);
    try {
      return new DataView(fromBase64(text).buffer);
    } catch {
      this.check(name, false);
    }
  }

  private list(name: string, size: Size): unknown[] {
    const values = this.take(name);
    this.check(name, Array.isArray(values) && within(values.length, size));
    return values;
  }

  private take(name: string): unknown {
    const value = this.unread.get(name);
    this.unread.delete(name);
    return value;
  }
}

function within(value: unknown, size: Size): value is number {
  if (typeof size === "number") return value === size;
  return typeof value === "number" && size[0] <= value && value <= size[1];
}
