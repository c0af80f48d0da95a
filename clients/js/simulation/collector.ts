/** A real collector as a child process, on this machine's loopback address. */

import { execFile, spawn } from "node:child_process";
import { createHmac } from "node:crypto";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const COMMAND =
  process.env.LDP_KMEANS ??
  fileURLToPath(new URL("../../../.venv/bin/ldp-kmeans", import.meta.url));

export interface RunningCollector {
  address: string;
  stop(): Promise<void>;
}

/** What `ldp-kmeans` prints. */
export async function ldpKmeans(...words: string[]): Promise<string> {
  return (await promisify(execFile)(COMMAND, words)).stdout;
}

export async function serve(run: string, ...flags: string[]): Promise<RunningCollector> {
  const child = spawn(COMMAND, ["serve", run, "--port", "0", ...flags], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const terminate = () => child.kill();
  process.on("exit", terminate);
  const exit = once(child, "exit").finally(() => process.off("exit", terminate));
  const announcement = once(createInterface(child.stdout), "line");
  const [line] = (await Promise.race([announcement, exit])) as unknown[];
  const address = /http:\S+/.exec(String(line))?.[0];
  if (!address) throw new Error("ldp-kmeans serve did not start");
  return {
    address,
    async stop() {
      terminate();
      await exit;
    },
  };
}

/** What an operator's back end does for each account, with the collector's `--pass-key`. */
export function signPass(secret: string, run: string, ticket: string): string {
  const signed = [
    { alg: "HS256", typ: "JWT" },
    { run, ticket },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString("base64url"))
    .join(".");
  return `${signed}.${createHmac("sha256", secret).update(signed).digest("base64url")}`;
}
