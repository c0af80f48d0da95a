/** `racer.ts FILE RACERS` waits for the other racers, answers 25 runs, and prints its reports. */

import { appendFileSync, statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";

import { fileMemory } from "../../src/node.js";
import { newDevice } from "./devices.js";
import { published, runNumber } from "./rounds.js";

const [file, racers] = process.argv.slice(2);
appendFileSync(`${file}.ready`, "+");
for (let waits = 0; statSync(`${file}.ready`).size < Number(racers) && waits < 6000; waits++) {
  await sleep(5);
}
const device = newDevice({ memory: fileMemory(file) });
for (let run = 0; run < 25; run++) {
  console.log(String(await device.respond(published({ run: runNumber(run) }), null)));
}
