import { randomHex } from "../../src/bytes.js";
import { Device, type Outcome } from "../../src/index.js";
import type { Progress } from "../live-run.js";
import { EPSILON } from "../town.js";
import { bold, byId, count, element } from "./elements.js";
import { explain } from "./explain.js";
import { drawTown, pin, type Place, placeOf, showCenters } from "./map.js";

const BUDGET = 20;
const POLL_MS = 250;

const SAYINGS: Record<Outcome, string> = {
  sent: "The collector has stored these bytes. Only the symbol depends on your place.",
  done: "This browser has answered this run. Another click, tab or reload spends nothing more.",
  "not-asked": "The round changed just now, and this one is for other devices.",
  late: "The round closed before the report arrived.",
  finished: "This run is over. Start a new one to take part.",
};

const next = byId("next") as HTMLButtonElement;
const visitor = localStorage.getItem("visitor") ?? randomHex(8);
localStorage.setItem("visitor", visitor);

async function backEnd<T>(method: string, path: string): Promise<T> {
  return (await (await fetch(path, { method })).json()) as T;
}

const { collector } = await backEnd<Progress>("GET", "progress");
const device = new Device({
  collector,
  maxEpsilon: EPSILON,
  budget: BUDGET,
  columns: ["east", "north"],
  getPass: (run) => backEnd<string>("POST", `pass?run=${run}&visitor=${visitor}`),
});

/** `device.checkIn(place)` would do, but this page wants to see the round and the bytes. */
async function takePart(place: Place): Promise<Outcome> {
  const parameters = await device.fetchRound();
  const before = await device.spent();
  const report = await device.respond(parameters, place);
  if (report && (await device.spent()) > before) {
    pin(place);
    explain(parameters, report, place);
  }
  return device.checkIn(place);
}

async function onClick(event: MouseEvent): Promise<void> {
  byId("invitation").hidden = true;
  byId("status").textContent = await takePart(placeOf(event)).then(
    (outcome) => SAYINGS[outcome],
    (error: unknown) => `Nothing was sent. ${String(error)}.`,
  );
  await Promise.all([showBudget(), backEnd("POST", "play")]);
}

async function showBudget(): Promise<void> {
  const spent = await device.spent();
  byId("budget").textContent = `Your budget: ${spent} of ${BUDGET} spent.`;
}

function show({ stage, reports, rounds, centers }: Progress): void {
  const open = stage === "finished" ? rounds : reports.length - 1;
  byId("rounds").replaceChildren(
    ...Array.from({ length: rounds }, (_, round) => {
      const state = round < open ? "closed" : round === open ? "open" : "";
      return element("div", state, bold(count(reports.at(round) ?? 0)), `round ${round + 1}`);
    }),
  );
  const total = count(reports.reduce((all, some) => all + some));
  byId("crowd").textContent = {
    waiting: "The simulated devices start when you click.",
    running: `${total} reports so far. Each round moves the centres.`,
    finished: `The noise averages out: ${total} reports give ${centers.length} centres.`,
  }[stage];
  next.disabled = stage !== "finished";
  showCenters(centers);
}

drawTown();
byId("map").onclick = onClick;
next.onclick = () => {
  next.textContent = "Opening…";
  return backEnd("POST", "next-run");
};
showBudget().catch((error: unknown) => (byId("status").textContent = String(error)));
for (let shown = ""; ;) {
  const progress = await backEnd<Progress>("GET", "progress").catch(() => null);
  if (!progress) byId("crowd").textContent = "The demo's server has stopped.";
  else if (progress.collector !== collector)
    location.reload(); // for a new run
  else if (JSON.stringify(progress) !== shown) show(progress);
  shown = JSON.stringify(progress);
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
