/** One run of the demo: a real collector, the simulated devices, and what the page shows of them. */

import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

import { ldpKmeans, type RunningCollector, serve, signPass } from "../simulation/collector.js";
import { playFleet } from "../simulation/fleet.js";
import { randomHex } from "../src/bytes.js";
import { Fields, SOME } from "../src/fields.js";
import { BOUNDS, EPSILON, HEIGHT, PEOPLE, people, QUARTERS, WIDTH } from "./town.js";

const ROUNDS = 4;
const TURNOUT = 0.9;

export interface Progress {
  collector: string;
  stage: "waiting" | "running" | "finished";
  /** The simulated devices' reports in each round so far. */
  reports: number[];
  rounds: number;
  centers: { east: number; north: number; size?: number }[];
}

interface Published {
  round: { questions: { slots: number[]; query: { kind: string; centers?: object } }[] };
}

export class LiveRun {
  private readonly tickets = new Map<string, string>();
  private readonly reports = [0];
  private playing?: Promise<void>;

  private constructor(
    private readonly run: string,
    private readonly secret: string,
    readonly collector: RunningCollector,
  ) {}

  static async open(folder: string, origins: string[]): Promise<LiveRun> {
    const [run, bounds, key] = ["run", "bounds.json", "pass-key"].map((name) => join(folder, name));
    const secret = randomHex(32);
    mkdirSync(folder);
    writeFileSync(bounds, JSON.stringify(BOUNDS));
    writeFileSync(key, secret);
    const settings = {
      k: QUARTERS.length,
      epsilon: EPSILON,
      users: PEOPLE,
      rounds: ROUNDS,
      turnout: TURNOUT,
      bounds,
    };
    await ldpKmeans(
      "open",
      run,
      ...Object.entries(settings).map(([flag, to]) => `--${flag}=${to}`),
    );
    const cors = origins.map((origin) => `--cors=${origin}`);
    return new LiveRun(run, secret, await serve(run, "--pass-key", key, ...cors));
  }

  /** A real back end gives every account a random ticket. This one spares a visitor the wait. */
  pass(run: string, visitor: string): string {
    const ranges = this.questions().map(({ slots }) => slots);
    const [[slot]] = ranges.sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
    const ticket = this.tickets.get(visitor) ?? slot.toString(16).padStart(4, "0") + randomHex(6);
    this.tickets.set(visitor, ticket);
    return signPass(this.secret, run, ticket);
  }

  play(): Promise<void> {
    return (this.playing ??= playFleet({
      collector: this.collector.address,
      epsilon: EPSILON,
      points: people(),
      secret: this.secret,
      turnout: TURNOUT,
      onRound: () => this.reports.push(0),
      onOutcome: (outcome) => (this.reports[this.reports.length - 1] += Number(outcome === "sent")),
    }));
  }

  progress(): Progress {
    const finished = existsSync(join(this.run, "report.json"));
    return {
      collector: this.collector.address,
      stage: finished ? "finished" : this.playing ? "running" : "waiting",
      reports: this.reports,
      rounds: ROUNDS,
      centers: finished ? this.result() : this.centersSoFar(),
    };
  }

  private result(): Progress["centers"] {
    const [, ...rows] = readFileSync(join(this.run, "centers.csv"), "utf8").trim().split("\n");
    return rows
      .map((row) => row.split(",").map(Number))
      .map(([, east, north, size]) => ({ east, north, size }))
      .filter(({ size }) => size > 0);
  }

  /** A round tells devices where the server has its centres, in the coordinates of the unit ball. */
  private centersSoFar(): Progress["centers"] {
    const query = this.questions().find(({ query }) => query.kind === "offsets")?.query;
    if (!query) return [];
    const { centers } = query;
    const matrix = Fields.read({ centers }, "query", (its) => its.matrix("centers", SOME, 2));
    const unit = Math.hypot(WIDTH, HEIGHT) / 2;
    return Array.from({ length: matrix.rows }, (_, row) => {
      const [x, y] = matrix.row(row);
      return { east: WIDTH / 2 + x * unit, north: HEIGHT / 2 + y * unit };
    });
  }

  private questions(): Published["round"]["questions"] {
    const names = readdirSync(join(this.run, "rounds")).filter((name) => /^\d+\.json$/.test(name));
    const text = readFileSync(join(this.run, "rounds", names.sort()[names.length - 1]), "utf8");
    return (JSON.parse(text) as Published).round.questions;
  }
}
