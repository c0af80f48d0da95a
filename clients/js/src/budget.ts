/** Epsilons add up as the decimals that were written, so that three times 0.1 fits into 0.3. */

const PLACES = 20; // holds every digit of an epsilon of 0.01 or more

export function sum(epsilons: number[]): number {
  return Number(`${exactSum(epsilons)}e-${PLACES}`);
}

export function fits(epsilons: number[], budget: number): boolean {
  return exactSum(epsilons) <= exactSum([budget]);
}

function exactSum(values: number[]): bigint {
  return values.reduce((total, value) => {
    const [mantissa, exponent] = value.toExponential().split("e");
    const digits = mantissa.replace(".", "");
    const shift = BigInt(PLACES + Number(exponent) - (digits.length - 1));
    return total + (shift < 0 ? BigInt(digits) / 10n ** -shift : BigInt(digits) * 10n ** shift);
  }, 0n);
}
