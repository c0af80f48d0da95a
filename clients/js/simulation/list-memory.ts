import type { Memory } from "../src/index.js";

/** A memory that lasts as long as the process. */
export function listMemory(entries: string[] = []): Memory {
  return {
    read: () => Promise.resolve([...entries]),
    append: (position, entry) =>
      Promise.resolve(position === entries.length && entries.push(entry) > 0),
  };
}
