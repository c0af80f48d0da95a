/** Serves an opened run to a fleet that is given as JSON on standard input, and prints outcomes. */

import { json } from "node:stream/consumers";

import { serve } from "../../simulation/collector.js";
import { type Fleet, playFleet } from "../../simulation/fleet.js";

const fleet = (await json(process.stdin)) as Fleet;
const collector = await serve(process.argv[2]);
const outcomes: Record<string, number> = {};
try {
  await playFleet({
    ...fleet,
    collector: collector.address,
    onOutcome: (outcome) => (outcomes[outcome] = (outcomes[outcome] ?? 0) + 1),
  });
} finally {
  await collector.stop();
}
console.log(JSON.stringify(outcomes));
