/** Many devices in one process, each a whole `Device` with a memory of its own. */

import { setTimeout as sleep } from "node:timers/promises";

import { randomHex } from "../src/bytes.js";
import { Device, type DeviceOptions, type Outcome } from "../src/index.js";
import { signPass } from "./collector.js";
import { listMemory } from "./list-memory.js";

const AT_ONCE = 64;
const CACHE_MS = 200;
const PATIENCE_MS = 180_000; // for a request, and for a round to close

export interface Fleet {
  collector: string;
  epsilon: number;
  points: number[][];
  /** The collector's pass key, if it has one. */
  secret?: string;
  /** The chance that a device is awake during a round. */
  turnout?: number;
  onOutcome(outcome: Outcome): void;
  /** Called when a round has closed. */
  onRound?(): void;
}

/** Has each device check in once in every round until it has answered, or the run has finished. */
export async function playFleet(fleet: Fleet): Promise<void> {
  const { collector, epsilon, secret, turnout = 1 } = fleet;
  const shared = { collector, maxEpsilon: epsilon, budget: epsilon, timeoutMs: PATIENCE_MS };
  const fetch = cachingFetch();
  const newDevice = () => {
    const ticket = randomHex(8);
    const getPass = secret ? (run: string) => signPass(secret, run, ticket) : undefined;
    return new Device({ ...shared, memory: listMemory(), fetch, getPass });
  };
  const watcher = newDevice();
  let waiting = fleet.points.map((point) => ({ device: newDevice(), point }));
  let round = await watcher.fetchRound();

  while (!isFinished(round)) {
    const queue = waiting;
    waiting = [];
    const work = async () => {
      for (let next; (next = queue.pop());) {
        const outcome = Math.random() < turnout ? await next.device.checkIn(next.point) : null;
        if (outcome === null || outcome === "not-asked") waiting.push(next);
        if (outcome) fleet.onOutcome(outcome);
      }
    };
    await Promise.all(Array.from({ length: AT_ONCE }, work));
    round = await nextRound(watcher, round);
    fleet.onRound?.();
  }
}

function isFinished(parameters: string): boolean {
  return (JSON.parse(parameters) as { round: { name: string } }).round.name === "finished";
}

async function nextRound(watcher: Device, last: string): Promise<string> {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline;) {
    const round = await watcher.fetchRound();
    if (round !== last) return round;
    await sleep(CACHE_MS);
  }
  throw new Error("the round did not close");
}

/** Shares the round among the devices for a moment, as a CDN would. Reports go straight through. */
function cachingFetch(): DeviceOptions["fetch"] {
  let expires = 0;
  let latest: Promise<[string, ResponseInit]>;
  return async (url, init) => {
    if (init.method === "POST") return fetch(url, init);
    if (Date.now() >= expires) {
      expires = Date.now() + CACHE_MS;
      latest = fetch(url).then(async (response) => {
        const headers = { "Retry-After": response.headers.get("Retry-After") ?? "0" };
        return [await response.text(), { status: response.status, headers }];
      });
    }
    return new Response(...(await latest));
  };
}
