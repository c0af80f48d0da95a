import { encodeReport, favouredSymbols } from "./answering.js";
import { fits, sum } from "./budget.js";
import { Collector, type Fetch, rejection, tooLarge } from "./collector.js";
import { CollectorError, quoted, refuseUnless } from "./errors.js";
import { type Answer, History } from "./history.js";
import { indexedDbMemory } from "./memory/indexed-db.js";
import type { Memory } from "./memory/memory.js";
import { ticketOfPass } from "./pass.js";
import { type Point, readPoint } from "./point.js";
import { questionFor, readRound, type Round } from "./round.js";

const MAX_PARAMETER_BYTES = 32 << 20;
const TIMEOUT_MS = 30_000;
const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface DeviceOptions<Column extends string = string> {
  /** The address of `ldp-kmeans serve`. Only `respond` and `spent` do without it. */
  collector?: string | URL;
  /** The most that one report may cost. */
  maxEpsilon: number;
  /** The most that all of this device's reports may ever cost together. */
  budget: number;
  /** The names of the values that the app has. A run that asks for any other is refused. */
  columns?: readonly Column[];
  /** Fetches this person's pass for a run, for a collector that admits only passes. */
  getPass?: (run: string) => string | Promise<string>;
  /** IndexedDB unless given. Deleting it resets the budget. */
  memory?: Memory;
  /** Larger parameters are refused. The default is 32 MiB. */
  maxParameterBytes?: number;
  /** How long one request may take, with its retries. The default is 30 seconds. */
  timeoutMs?: number;
  /** Stands in for the global `fetch`. */
  fetch?: Fetch;
}

/**
 * - `sent`: the collector has just stored this device's report.
 * - `done`: there is nothing to send. After `checkIn`, the device has answered this run before.
 * - `not-asked`: the open round is for other devices, so check in again later.
 * - `late`: the report's round had closed. Its epsilon stays spent.
 * - `finished`: the run is over. The collector may open another later.
 */
export type Outcome = "sent" | "done" | "not-asked" | "late" | "finished";

/** One person's side of the protocol. It trusts nothing that the server sends. */
export class Device<const Column extends string = string> {
  readonly #options: DeviceOptions<Column> & { memory: Memory; maxParameterBytes: number };
  readonly #collector?: Collector;

  constructor(options: DeviceOptions<Column>) {
    const { collector, columns, maxEpsilon, budget, memory = indexedDbMemory() } = options;
    const { maxParameterBytes = MAX_PARAMETER_BYTES, timeoutMs = TIMEOUT_MS } = options;
    const limits = { maxEpsilon, budget, maxParameterBytes, timeoutMs };
    for (const [name, limit] of Object.entries(limits)) {
      if (!(Number.isFinite(limit) && limit > 0)) {
        throw new RangeError(`${name} must be a positive, finite number`);
      }
    }
    if (columns && !(Array.isArray(columns) && new Set(columns).size === (columns.length || -1))) {
      throw new TypeError("columns must be a list of different names");
    }
    this.#options = { ...options, columns: columns?.slice(), memory, maxParameterBytes };
    if (collector !== undefined) {
      const send = options.fetch ?? ((url, init) => fetch(url, init));
      const patience = Math.min(timeoutMs, LONGEST_TIMER_MS);
      this.#collector = new Collector(collector, send, patience, maxParameterBytes);
    }
  }

  /**
   * Fetches the open round, answers it if this device is asked, and sends the report. Call it as
   * often as you like, and also with no point: the device draws one report in a run.
   */
  checkIn(point: Point<Column>): Promise<Outcome> {
    return this.#resumingOnline(async () => {
      const round = this.#accept(await this.fetchRound());
      if (!round) return "finished";
      const { answer, pass } = await this.#answer(round, point);
      return answer ? this.#deliver(answer, pass) : "not-asked";
    });
  }

  /** Sends the report that is stored for the collector's run, if it has not arrived. Draws none. */
  sendPending(): Promise<Outcome> {
    return this.#resumingOnline(async () => {
      const history = await History.read(this.#options.memory);
      if (!history.hasPending) return "done";
      const round = this.#accept(await this.fetchRound());
      if (!round) return "finished";
      const answer = history.answerTo(round.run);
      return answer ? this.#deliver(answer) : "done";
    });
  }

  /** The open round's parameters, to keep for a later `respond`. */
  async fetchRound(): Promise<string> {
    const { parameters, needsPass } = await this.#connection().round();
    refuseUnless(!needsPass || !!this.#options.getPass, "the collector needs a pass: set getPass");
    return parameters;
  }

  /**
   * The stored report for a published round, or null for "not my round". It does not reach the
   * collector. Asked that round again, the device repeats the report, even for another point.
   */
  async respond(parameters: string | Uint8Array, point: Point<Column>): Promise<Uint8Array | null> {
    const round = this.#accept(parameters);
    if (!round) return null;
    const { answer } = await this.#answer(round, point);
    return answer?.round === round.index ? answer.report : null;
  }

  /** The sum of the epsilons of all reports drawn so far. */
  async spent(): Promise<number> {
    return sum((await History.read(this.#options.memory)).epsilons);
  }

  #connection(): Collector {
    if (!this.#collector) throw new TypeError("this device was given no collector");
    return this.#collector;
  }

  /** The round, if it is sound and within this device's limits. Null once the run has finished. */
  #accept(parameters: string | Uint8Array): Round | null {
    const { maxParameterBytes, maxEpsilon, columns } = this.#options;
    const isText = typeof parameters === "string";
    const size = isText ? parameters.length : parameters.byteLength;
    if (size > maxParameterBytes) throw tooLarge(maxParameterBytes);
    const round = readRound(isText ? parameters : new TextDecoder().decode(parameters));
    if (round.name === "finished") return null;
    const epsilon = Math.max(...round.questions.map(({ randomizer }) => randomizer.epsilon));
    refuseUnless(
      epsilon <= maxEpsilon,
      `the round asks for epsilon ${epsilon}; the limit is ${maxEpsilon}`,
    );
    const known = new Set<string>(columns ?? round.domain.columns);
    for (const name of round.domain.columns) {
      refuseUnless(
        known.has(name),
        `the run has a column ${quoted(name)}, which this device lacks`,
      );
    }
    return round;
  }

  /** This device's one answer in the run: an earlier one, one that is drawn now, or none yet. */
  #answer(round: Round, point: unknown): Promise<{ answer?: Answer; pass?: string }> {
    const { memory, budget, columns, getPass } = this.#options;
    const { run, domain } = round;
    let pass: string | undefined;
    return History.retry(memory, async (history) => {
      const earlier = history.answerTo(run);
      if (earlier) return { answer: earlier, pass };
      const ticket = getPass
        ? ticketOfPass((pass ??= await getPass(run)), run)
        : await history.ticket(run);
      const question = questionFor(round, ticket);
      if (!question) return {};
      const { epsilon } = question.randomizer;
      refuseUnless(
        fits([...history.epsilons, epsilon], budget),
        `epsilon ${epsilon} would exceed the budget of ${budget}`,
      );

      // The point is first touched here, and from here on nothing refuses.
      const values = readPoint(point, domain.columns, columns);
      const draw = question.randomizer.sampler(favouredSymbols(domain, question, ticket, values));
      const report = encodeReport(round, ticket, draw());
      const answer = { run, round: round.index, epsilon, report, settled: false };
      // If another tab has written meanwhile, this draw is dropped unseen, which costs nothing.
      if (!(await history.remember(answer))) return undefined;
      if (!values && point !== null && point !== undefined) {
        const names = quoted(domain.columns.join(", "));
        console.warn(
          `ldp-kmeans: the point lacks a number for one of ${names}; the report is random`,
        );
      }
      return { answer, pass };
    });
  }

  async #deliver({ run, report, settled }: Answer, pass?: string): Promise<Outcome> {
    if (settled) return "done";
    const { memory, getPass } = this.#options;
    if (getPass) ticketOfPass((pass ??= await getPass(run)), run);
    const status = await this.#connection().upload(report, pass);
    const stored = status >= 200 && status < 300;
    // A fresh pass may yet get the report past a 401.
    if (stored || (status >= 400 && status !== 401)) await History.settle(memory, run);
    if (stored) return "sent";
    if (status === 410) return "late";
    throw rejection("the report", status);
  }

  /** In a browser, a report that found no network is sent as soon as there is one. */
  async #resumingOnline(talk: () => Promise<Outcome>): Promise<Outcome> {
    try {
      return await talk();
    } catch (error) {
      if (error instanceof CollectorError && typeof addEventListener === "function") {
        addEventListener("online", this.#resume, { once: true });
      }
      throw error;
    }
  }

  // Nobody awaits this. If it fails, the report stays in the memory for the next check-in.
  readonly #resume = () => void this.sendPending().catch(() => undefined);
}
