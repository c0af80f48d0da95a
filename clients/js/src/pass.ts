import { fromBase64, isId } from "./bytes.js";
import { refuseUnless } from "./errors.js";

// It travels in a header, where anything but these characters would fail after the report is drawn.
const JWT = /^[\w-]+\.([\w-]+)\.[\w-]+$/;

/** The ticket that a pass assigns. Its signature is the collector's affair: any ticket is private. */
export function ticketOfPass(pass: string, run: string): bigint {
  const claims = claimsOf(pass);
  refuseUnless(isId(claims?.run) && isId(claims.ticket), "the pass cannot be read");
  refuseUnless(claims.run === run, "the pass is for another run");
  return BigInt(`0x${claims.ticket}`);
}

function claimsOf(pass: string): { run?: unknown; ticket?: unknown } | null {
  try {
    const payload = (JWT.exec(pass)?.[1] ?? "").replaceAll("-", "+").replaceAll("_", "/");
    return JSON.parse(new TextDecoder().decode(fromBase64(payload))) as object | null;
  } catch {
    return null;
  }
}
