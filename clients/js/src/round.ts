/** A published round: all that a device needs, and all that it is told. */

import { isId } from "./bytes.js";
import { type Domain, readDomain } from "./domain.js";
import { refuseUnless } from "./errors.js";
import { type Fields, readDocument, SOME } from "./fields.js";
import { readHistogram } from "./oracles/histogram.js";
import type { Oracle } from "./oracles/oracle.js";
import { readCellSums, readHadamardSums } from "./oracles/sums.js";
import { ADAPTIVE } from "./queries/adaptive.js";
import { ONE_ROUND } from "./queries/one-round.js";
import { PAPER } from "./queries/paper.js";

const VERSION = 1;
const MAX_ROUNDS = 1000;
const MAX_QUESTIONS = 4096;
const SLOTS = 2 ** 16;
const QUERIES = { ...ADAPTIVE, ...ONE_ROUND, ...PAPER };
const ORACLES = {
  histogram: readHistogram,
  "cell-sums": readCellSums,
  "hadamard-sums": readHadamardSums,
};

export interface Question extends Oracle {
  /** It is for the tickets whose slot is at least the first, and below the second. */
  slots: number[];
  seed: bigint;
}

export interface Round {
  run: string;
  index: number;
  name: string;
  domain: Domain;
  questions: Question[];
}

/** Refuses anything but a whole, sound document of kinds that this client knows. */
export function readRound(text: string): Round {
  return readDocument(text, (document: Fields) => {
    refuseUnless(
      document.has("format") && document.text("format") === "ldp-kmeans/round",
      "the parameters are not an ldp-kmeans round",
    );
    const version = document.whole("version", SOME);
    refuseUnless(version <= VERSION, `format version ${version} needs a newer client`);
    const run = document.text("run");
    document.check("run", isId(run));
    const domain = document.record("domain", readDomain);
    return document.record("round", (round) => ({
      run,
      domain,
      index: round.whole("index", [0, MAX_ROUNDS - 1]),
      name: round.text("name"),
      questions: readQuestions(round, domain.columns.length),
    }));
  });
}

export function slotOf(ticket: bigint): number {
  return Number(ticket >> 48n);
}

export function questionFor(round: Round, ticket: bigint): Question | undefined {
  const slot = slotOf(ticket);
  return round.questions.find(({ slots }) => slots[0] <= slot && slot < slots[1]);
}

function readQuestions(round: Fields, dimension: number): Question[] {
  const questions = round.records("questions", [1, MAX_QUESTIONS], (fields: Fields) => {
    fields.text("name");
    const slots = fields.numbers("slots", 2, [0, SLOTS]);
    fields.check("slots", slots.every(Number.isInteger) && slots[0] <= slots[1]);
    const query = fields.record("query", (its) => its.kind(QUERIES)(its, dimension));
    const oracle = fields.record("oracle", (its) => its.kind(ORACLES)(its, query));
    return { ...oracle, slots, seed: fields.seed("seed") };
  });
  questions.sort((a, b) => a.slots[0] - b.slots[0] || a.slots[1] - b.slots[1]);
  refuseUnless(
    questions.every(({ slots }, index) => index === 0 || questions[index - 1].slots[1] <= slots[0]),
    "the questions overlap, so a device would answer twice",
  );
  return questions;
}
