/** The device will not answer, and has spent nothing. The reason never depends on its point. */
export class Refusal extends Error {
  override name = "Refusal";
}

/** The device's memory is unavailable or damaged, so no report leaves it. */
export class MemoryError extends Error {
  override name = "MemoryError";
}

/** The collector could not be reached in time, or turned a request down. */
export class CollectorError extends Error {
  override name = "CollectorError";

  constructor(
    message: string,
    /** The last HTTP status, if there was one. */
    readonly status?: number,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function refuseUnless(sound: boolean, reason: string): asserts sound {
  if (!sound) throw new Refusal(reason);
}

/** A server's text, made short and free of control characters, for use in a message. */
export function quoted(text: string): string {
  return JSON.stringify(text.slice(0, 60));
}
