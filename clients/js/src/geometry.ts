export type Vector = Float64Array;

/** Rows in one flat array: an object for each row would let a small document fill the heap. */
export class Matrix {
  constructor(
    readonly values: Float64Array,
    readonly rows: number,
    readonly columns: number,
  ) {}

  row(index: number): Vector {
    return this.values.subarray(index * this.columns, (index + 1) * this.columns);
  }

  /** Each row's dot product with `x`. */
  times(x: Vector): Vector {
    const products = new Float64Array(this.rows);
    for (let row = 0, at = 0; row < this.rows; row++) {
      for (let axis = 0; axis < this.columns; axis++) products[row] += this.values[at++] * x[axis];
    }
    return products;
  }

  /** The sum of the rows, each times its weight. */
  combine(weights: Vector): Vector {
    const sum = new Float64Array(this.columns);
    for (let row = 0, at = 0; row < this.rows; row++) {
      for (let axis = 0; axis < this.columns; axis++) sum[axis] += this.values[at++] * weights[row];
    }
    return sum;
  }

  /** Each row's distance from `x`. */
  distances(x: Vector): Vector {
    const squares = new Float64Array(this.rows);
    for (let row = 0, at = 0; row < this.rows; row++) {
      for (let axis = 0; axis < this.columns; axis++) {
        const gap = this.values[at++] - x[axis];
        squares[row] += gap * gap;
      }
    }
    return squares.map(Math.sqrt);
  }
}

export function dot(first: Vector, second: Vector): number {
  return first.reduce((sum, value, axis) => sum + value * second[axis], 0);
}

export function length(vector: Vector): number {
  return Math.sqrt(dot(vector, vector));
}

/** The way from `center` to `x`, in multiples of `unit`. */
export function offset(x: Vector, center: Vector, unit = 1): Vector {
  return x.map((value, axis) => (value - center[axis]) / unit);
}

/** The first, if several tie. */
export function indexOfLeast(values: Vector): number {
  return values.reduce((best, value, index) => (value < values[best] ? index : best), 0);
}

/** The first, if several tie. */
export function indexOfGreatest(values: Vector): number {
  return indexOfLeast(values.map((value) => -value));
}

export function clamp(value: number, low: number, high: number): number {
  return Math.min(Math.max(value, low), high);
}

export function ascends(values: Vector): boolean {
  return values.every((value, index) => index === 0 || value > values[index - 1]);
}
