/** `main.ts [PORT]` serves the demo's page, and plays the operator's back end behind it. */

import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

import { buildSync } from "esbuild";

import { LiveRun } from "./live-run.js";

const pageFile = (name: string) => fileURLToPath(new URL(`page/${name}`, import.meta.url));
const script = buildSync({
  entryPoints: [pageFile("main.ts")],
  bundle: true,
  format: "esm",
  write: false,
});
const json = (value: unknown) => ["application/json", JSON.stringify(value)];

const ROUTES: Partial<Record<string, (query: URLSearchParams) => string[] | Promise<string[]>>> = {
  "GET /": () => ["text/html", readFileSync(pageFile("index.html"), "utf8")],
  "GET /style.css": () => ["text/css", readFileSync(pageFile("style.css"), "utf8")],
  "GET /main.js": () => ["text/javascript", script.outputFiles[0].text],
  "GET /progress": async () => json((await live).progress()),
  "POST /pass": async (query) =>
    json((await live).pass(query.get("run") ?? "", query.get("visitor") ?? "")),
  "POST /play": async () => {
    (await live).play().catch(fail);
    return json(null);
  },
  "POST /next-run": async () => {
    live = live.then(async (last) => {
      if (last.progress().stage !== "finished") return last;
      await last.collector.stop();
      return openRun();
    });
    return json((await live).progress());
  },
};

const server = createServer((request, response) => {
  const { pathname, searchParams } = new URL(request.url ?? "/", origins[0]);
  const route = ROUTES[`${request.method ?? ""} ${pathname}`];
  if (!route) return void response.writeHead(404).end();
  Promise.resolve(route(searchParams)).then(([type, body]) => {
    response.writeHead(200, { "Content-Type": `${type}; charset=utf-8` }).end(body);
  }, fail);
});
await once(server.listen(Number(process.argv[2] ?? 8000), "127.0.0.1"), "listening").catch(
  (error: unknown) => {
    console.error(`${String(error)}\nChoose another port with: make demo-live PORT=8001`);
    process.exit(1);
  },
);
const { port } = server.address() as AddressInfo;
const origins = [`http://127.0.0.1:${port}`, `http://localhost:${port}`];
const folder = mkdtempSync(join(tmpdir(), "ldp-kmeans-demo-"));
let runs = 0;
let live = openRun();
let leaving: Promise<void> | undefined;

function openRun(): Promise<LiveRun> {
  return LiveRun.open(join(folder, String(runs++)), origins);
}

function leave(status: number): void {
  leaving ??= live
    .then(({ collector }) => collector.stop())
    .finally(() => {
      rmSync(folder, { recursive: true });
      process.exit(status);
    });
}

function fail(error: unknown): void {
  if (!leaving) console.error(error);
  leave(1);
}

process.on("SIGINT", () => leave(0)).on("SIGTERM", () => leave(0));
await live.then(() => console.log(`Open ${origins[0]} and click on the town. Ctrl-C stops.`), fail);
