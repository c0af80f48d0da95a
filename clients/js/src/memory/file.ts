/**
 * A memory in one file, which processes share with no lock, so that a crash cannot leave one held.
 *
 * A writer appends a record that claims a position, and reads the file back. The first record to
 * claim a position has it, and later ones are passed over. A record is a line break, the JSON of
 * [position, writer, entry], a tab and a checksum. One that a crash cut short before its tab
 * was never confirmed to its writer, and does not count.
 */

import { createHash, randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open } from "node:fs/promises";
import { dirname, resolve } from "node:path";

import type { Memory } from "./memory.js";

type Claim = [position: number, writer: string, entry: string];

const CHECKSUM_DIGITS = 8;
// Any beginning of a claim's JSON, and nothing else.
const CUT_SHORT = /^(\[\d*(,("[\w-]*("(,("([^"\\]|\\.)*(\\|"\]?)?)?)?)?)?)?)?$/;

/** A memory in the file at `path`, which must be on a local disk. */
export function fileMemory(path: string): Memory {
  const file = resolve(path);
  return {
    read: () => withFile(file, async (handle) => (await claims(handle, file)).map((won) => won[2])),

    append: (position, entry) =>
      withFile(file, async (handle) => {
        const writer = randomUUID();
        const json = JSON.stringify([position, writer, entry]);
        await handle.write(`\n${json}\t${checksum(json)}`);
        const winner = (await claims(handle, file)).at(position);
        if (!winner) throw new Error(`${file} did not take the whole entry`);
        return winner[1] === writer;
      }),
  };
}

async function withFile<T>(file: string, use: (handle: FileHandle) => Promise<T>): Promise<T> {
  const folder = dirname(file);
  const firstMade = await mkdir(folder, { recursive: true });
  const handle = await open(file, "a+", 0o600);
  try {
    if ((await handle.stat()).size === 0) await syncFolders(folder, dirname(firstMade ?? file));
    return await use(handle);
  } finally {
    await handle.close();
  }
}

/** A new file or folder survives a power cut only once the folder that names it is synced. */
async function syncFolders(folder: string, outermost: string): Promise<void> {
  if (process.platform === "win32") return; // which cannot sync a folder
  const handle = await open(folder, "r");
  await handle.sync().finally(() => handle.close());
  if (folder !== outermost) await syncFolders(dirname(folder), outermost);
}

/** The winning claims, all on disk. Damage is an error: a fresh start would reset the budget. */
async function claims(handle: FileHandle, file: string): Promise<Claim[]> {
  const { size } = await handle.stat();
  const { buffer } = await handle.read(Buffer.alloc(size), 0, size, 0);
  // What was read may be another process's record, which that process has yet to sync.
  await handle.datasync();
  const damaged = () => new Error(`${file} is damaged, or is not a device's memory`);
  const [before, ...records] = buffer.toString().split("\n");
  if (before) throw damaged();
  const won: Claim[] = [];
  for (const record of records) {
    const [json, sum] = record.split("\t") as [string, string?];
    if (sum === undefined && CUT_SHORT.test(json)) continue;
    if (sum === undefined || !checksum(json).startsWith(sum)) throw damaged();
    const claim = JSON.parse(json) as Claim;
    if (claim[0] > won.length) throw damaged();
    if (claim[0] === won.length) won.push(claim);
  }
  return won;
}

function checksum(json: string): string {
  return createHash("sha256").update(json).digest("hex").slice(0, CHECKSUM_DIGITS);
}
