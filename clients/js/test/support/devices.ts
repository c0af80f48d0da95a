import { createCipheriv, createHash } from "node:crypto";

import { listMemory } from "../../simulation/list-memory.js";
import { Device, type DeviceOptions } from "../../src/index.js";

export function newDevice(options: Partial<DeviceOptions> = {}): Device {
  return new Device({ maxEpsilon: 16, budget: 100, memory: listMemory(), ...options });
}

/** A pass as a device sees it. No collector would take its signature. */
export function unsignedPass(run: string, ticket: string): string {
  return `e30.${Buffer.from(JSON.stringify({ run, ticket })).toString("base64url")}.c2ln`;
}

/** Has `fill` stand in for the system's randomness, and returns a function that undoes it. */
function replaceRandomness(fill: (array: Uint8Array | Uint32Array) => void): () => void {
  const value = (array: Uint8Array | Uint32Array) => (fill(array), array);
  Object.defineProperty(crypto, "getRandomValues", { value, configurable: true });
  return () => void Reflect.deleteProperty(crypto, "getRandomValues");
}

/** Runs `use` while the coins are these, and then the last one again and again. */
export async function withCoins<T>(coins: number[], use: () => T | Promise<T>): Promise<T> {
  let thrown = 0;
  const restore = replaceRandomness((array) => {
    if (thrown > coins.length + 100) throw new Error("the last coin is never accepted");
    array.fill(array instanceof Uint32Array ? coins[Math.min(thrown++, coins.length - 1)] : 7);
  });
  try {
    return await use();
  } finally {
    restore();
  }
}

/** Makes all later coins and secrets repeatable, so that a statistical test is. */
export function seedRandomness(seed: string): void {
  const key = createHash("sha256").update(seed).digest();
  const stream = createCipheriv("aes-256-ctr", key, Buffer.alloc(16));
  let [block, at] = [Buffer.alloc(0), 0];
  replaceRandomness((array) => {
    for (let index = 0; index < array.length; index++, at += 4) {
      if (at === block.length) [block, at] = [stream.update(Buffer.alloc(1 << 16)), 0];
      array[index] = block.readUint32LE(at);
    }
  });
}
