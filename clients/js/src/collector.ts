/** The device's side of the collector's HTTP interface. */

import type { Bytes } from "./bytes.js";
import { CollectorError, Refusal } from "./errors.js";

const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 8000;

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

export interface Published {
  parameters: string;
  needsPass: boolean;
}

export class Collector {
  private readonly address: string;
  private cached?: { tag: string; parameters: string };

  constructor(
    address: string | URL,
    private readonly fetch: Fetch,
    private readonly timeoutMs: number,
    private readonly maxBytes: number,
  ) {
    // In a page, the address may be a path on the page's own origin.
    const url = new URL(address, inBrowser() ? location.href : undefined);
    if (!["http:", "https:"].includes(url.protocol)) {
      throw new TypeError("the collector's address must start with http:// or https://");
    }
    this.address = url.origin + url.pathname.replace(/\/$/, "");
  }

  round(): Promise<Published> {
    const { cached } = this;
    // A browser revalidates by itself, and the header would cost it a preflight request.
    const revalidate = cached && !inBrowser();
    const headers: HeadersInit = revalidate ? { "If-None-Match": cached.tag } : {};
    return this.request("round", { headers }, async (response) => {
      const needsPass = response.headers.get("Ldp-Pass") === "required";
      if (cached && response.status === 304) return { parameters: cached.parameters, needsPass };
      if (!response.ok) throw rejection("the request for a round", response.status);
      const parameters = await readText(response, this.maxBytes);
      const tag = response.headers.get("ETag");
      this.cached = tag ? { tag, parameters } : undefined;
      return { parameters, needsPass };
    });
  }

  /** The first status that does not ask for the report again. */
  upload(report: Bytes, pass?: string): Promise<number> {
    const headers: HeadersInit = pass ? { Authorization: `Bearer ${pass}` } : {};
    // `keepalive` lets the request finish though its page is closed.
    const init = { method: "POST", body: report, headers, keepalive: true };
    return this.request("reports", init, ({ status }) => status);
  }

  /** Tries again after a failure that may pass, for as long as the time limit allows. */
  private async request<T>(
    path: string,
    init: RequestInit,
    read: (response: Response) => T | Promise<T>,
  ): Promise<T> {
    const deadline = performance.now() + this.timeoutMs;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      const attempt = new AbortController();
      const timer = setTimeout(() => attempt.abort(), deadline - performance.now());
      let failure: CollectorError;
      let wait = pause * (0.5 + Math.random() / 2); // so that a crowd does not come back at once
      try {
        const response = await this.fetch.call(undefined, `${this.address}/v1/${path}`, {
          ...init,
          // Cookies and the page's address would tell the collector more than the report does.
          credentials: "omit",
          referrerPolicy: "no-referrer",
          redirect: "manual",
          cache: "no-cache",
          signal: attempt.signal,
        });
        const { status, headers } = response;
        try {
          if (status !== 408 && status !== 429 && status < 500) return await read(response);
        } finally {
          if (!response.bodyUsed) response.body?.cancel().catch(() => undefined);
        }
        failure = new CollectorError(`the collector is unavailable (HTTP ${status})`, status);
        wait += retryAfterMs(headers.get("Retry-After"));
      } catch (cause) {
        if (cause instanceof Refusal || cause instanceof CollectorError) throw cause;
        // A page is not told whether the network or the same-origin policy stopped it.
        const hint = inBrowser() ? ", or its --cors does not name this site" : "";
        failure = new CollectorError(`${this.address} did not answer${hint}`, undefined, { cause });
      } finally {
        clearTimeout(timer);
      }
      if (isOffline() || performance.now() + wait >= deadline) throw failure;
      await new Promise((resolve) => setTimeout(resolve, wait));
    }
  }
}

export function rejection(subject: string, status: number): CollectorError {
  // A browser shows a redirect that it did not follow as status 0.
  const verdict = status < 400 ? "redirected" : "turned down";
  return new CollectorError(`the collector ${verdict} ${subject} (HTTP ${status})`, status);
}

export function tooLarge(maxBytes: number): Refusal {
  return new Refusal(`the parameters are larger than the limit of ${maxBytes} bytes`);
}

/** Counts the bytes as they are unpacked: a body may be endless, or far larger than it claims. */
async function readText(response: Response, maxBytes: number): Promise<string> {
  const reader = response.body?.getReader();
  if (!reader) return response.text(); // where fetch has no streams, the size is checked later
  const decoder = new TextDecoder();
  let text = "";
  for (let bytes = 0; ;) {
    const { done, value } = await reader.read();
    if (done) return text + decoder.decode();
    bytes += value.length;
    if (bytes > maxBytes) {
      await reader.cancel();
      throw tooLarge(maxBytes);
    }
    text += decoder.decode(value, { stream: true });
  }
}

/** The header holds seconds or a date. */
function retryAfterMs(header: string | null): number {
  const text = header ?? "0";
  const wait = /^\d+$/.test(text) ? 1000 * Number(text) : Date.parse(text) - Date.now();
  return wait > 0 ? wait : 0;
}

function inBrowser(): boolean {
  return typeof location !== "undefined";
}

function isOffline(): boolean {
  return (globalThis as { navigator?: { onLine?: boolean } }).navigator?.onLine === false;
}
