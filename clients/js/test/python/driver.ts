/** Lets the Python tests call the client: one JSON request on each line, and one reply. */

import { createInterface } from "node:readline";

import { favouredSymbols } from "../../src/answering.js";
import { toHex } from "../../src/bytes.js";
import { readPoint } from "../../src/point.js";
import { questionFor, readRound } from "../../src/round.js";
import { newDevice, seedRandomness, unsignedPass, withCoins } from "../support/devices.js";

interface Request {
  step: keyof typeof STEPS;
  parameters: string;
  ticket: string;
  point: (number | null)[];
  /** The coin for `fixed`, and the number of reports for the others. */
  number: number;
}

async function report({ parameters, ticket, point }: Request): Promise<string | null> {
  const device = newDevice({ getPass: (run) => unsignedPass(run, ticket) });
  const bytes = await device.respond(parameters, point);
  return bytes && toHex(bytes);
}

const STEPS = {
  /** A new device's report under a given coin. */
  fixed: (request: Request) => withCoins([request.number], () => report(request)),

  /** The reports of many new devices. */
  async reports(request: Request) {
    const reports = [];
    while (reports.length < request.number) reports.push(await report(request));
    return reports;
  },

  /** Their symbols alone, by a device's own steps but without its parsing and memory each time. */
  symbols({ parameters, ticket, point, number }: Request) {
    const [round, word] = [readRound(parameters), BigInt(`0x${ticket}`)];
    const question = questionFor(round, word);
    if (!question) throw new Error("the ticket is not asked");
    const values = readPoint(point, round.domain.columns);
    const favoured = favouredSymbols(round.domain, question, word, values);
    return Array.from({ length: number }, question.randomizer.sampler(favoured));
  },
};

console.warn = () => undefined; // some points are unusable on purpose
if (process.argv[2]) seedRandomness(process.argv[2]);
for await (const line of createInterface(process.stdin)) {
  const request = JSON.parse(line) as Request;
  console.log(JSON.stringify(await STEPS[request.step](request)));
}
