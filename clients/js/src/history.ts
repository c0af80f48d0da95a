/** What a device has done so far, as the entries of its memory tell it. */

import { type Bytes, fromHex, isId, randomHex, toHex } from "./bytes.js";
import { MemoryError } from "./errors.js";
import type { Memory } from "./memory/memory.js";

const FORMAT = "ldp-kmeans/device";
const VERSION = 1;
const SECRET_BYTES = 32;

export interface Answer {
  run: string;
  round: number;
  epsilon: number;
  report: Bytes;
  /** Whether the collector has taken the report, or turned it down for good. */
  settled: boolean;
}

type Entry = Partial<Record<string, unknown>>;

/** One reading of a memory. A write fails if the memory has grown since, and is then made anew. */
export class History {
  private constructor(
    private readonly memory: Memory,
    private readonly entries: number,
    private readonly secret: string,
    private readonly answers: Map<string, Answer>,
  ) {}

  static async read(memory: Memory): Promise<History> {
    let texts = await guarded(() => memory.read());
    if (texts.length === 0) {
      await append(memory, 0, {
        format: FORMAT,
        version: VERSION,
        secret: randomHex(SECRET_BYTES),
      });
      texts = await guarded(() => memory.read());
    }
    return guarded(() => {
      const [head, ...rest] = texts.map(parse);
      return new History(memory, texts.length, readSecret(head), readAnswers(rest));
    });
  }

  /** Runs `attempt` on fresh readings until it gives something other than undefined. */
  static async retry<T>(
    memory: Memory,
    attempt: (history: History) => Promise<T | undefined>,
  ): Promise<T> {
    for (let seen = 0; ;) {
      const history = await History.read(memory);
      if (history.entries <= seen) throw new MemoryError("the device's memory takes no entries");
      seen = history.entries;
      const result = await attempt(history);
      if (result !== undefined) return result;
    }
  }

  static async settle(memory: Memory, run: string): Promise<void> {
    await History.retry(memory, async ({ answers, entries }) => {
      const pending = answers.get(run)?.settled === false;
      return pending && !(await append(memory, entries, { settled: run })) ? undefined : true;
    });
  }

  get epsilons(): number[] {
    return [...this.answers.values()].map(({ epsilon }) => epsilon);
  }

  get hasPending(): boolean {
    return [...this.answers.values()].some(({ settled }) => !settled);
  }

  answerTo(run: string): Answer | undefined {
    return this.answers.get(run);
  }

  /** The same in every round of a run, and unlinkable between runs. */
  async ticket(run: string): Promise<bigint> {
    if (!("subtle" in (crypto as object))) {
      throw new MemoryError("the device's secret needs crypto.subtle, so the page needs https");
    }
    const hmac = { name: "HMAC", hash: "SHA-256" };
    const key = await crypto.subtle.importKey("raw", fromHex(this.secret), hmac, false, ["sign"]);
    return new DataView(await crypto.subtle.sign("HMAC", key, fromHex(run))).getBigUint64(0);
  }

  remember({ run, round, epsilon, report }: Answer): Promise<boolean> {
    return append(this.memory, this.entries, { run, round, epsilon, report: toHex(report) });
  }
}

function append(memory: Memory, position: number, entry: Entry): Promise<boolean> {
  return guarded(() => memory.append(position, JSON.stringify(entry)));
}

async function guarded<T>(use: () => T | Promise<T>): Promise<T> {
  try {
    return await use();
  } catch (cause) {
    const reason = cause instanceof Error ? cause.message : String(cause);
    throw new MemoryError(`the device's memory cannot be used: ${reason}`, { cause });
  }
}

function parse(text: string): Entry {
  try {
    return { ...(JSON.parse(text) as Entry) };
  } catch {
    return {}; // refused as damage, without the parser's message, which may quote the secret
  }
}

function readSecret({ format, version, secret }: Entry = {}): string {
  if (format === FORMAT && Number(version) > VERSION) throw new Error("it needs a newer client");
  expect(format === FORMAT && version === VERSION);
  expect(isHex(secret) && secret.length === 2 * SECRET_BYTES);
  return secret;
}

function readAnswers(entries: Entry[]): Map<string, Answer> {
  const answers = new Map<string, Answer>();
  for (const { run, round, epsilon, report, settled } of entries) {
    const earlier = isId(settled) && answers.get(settled);
    if (earlier) {
      earlier.settled = true;
    } else {
      expect(isId(run) && !answers.has(run) && isHex(report));
      expect(typeof round === "number" && typeof epsilon === "number" && epsilon > 0);
      answers.set(run, { run, round, epsilon, report: fromHex(report), settled: false });
    }
  }
  return answers;
}

function isHex(value: unknown): value is string {
  return typeof value === "string" && /^([0-9a-f]{2})+$/.test(value);
}

function expect(sound: boolean): asserts sound {
  if (!sound) throw new Error("it is damaged");
}
