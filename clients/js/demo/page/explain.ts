/** Takes a report apart, with the client's own inner steps. An app needs none of this. */

import { favouredSymbols } from "../../src/answering.js";
import { toHex } from "../../src/bytes.js";
import { readPoint } from "../../src/point.js";
import { questionFor, readRound } from "../../src/round.js";
import { bold, byId, element } from "./elements.js";
import { type Place, shade } from "./map.js";

const MOST_LABELS = 16;

export function explain(parameters: string, report: Uint8Array, own: Place): void {
  // A round's index takes one byte here.
  const cut = (start: number, stop?: number) => report.subarray(start, stop);
  const ticket = BigInt(`0x${toHex(cut(10, 18))}`);
  const symbol = cut(18).reduceRight((value, byte) => value * 128 + (byte % 128), 0) / 2;
  const fields = {
    version: cut(0, 1),
    "which run": cut(1, 9),
    round: cut(9, 10),
    "ticket, unrelated to your place": cut(10, 18),
    [`symbol ${symbol}`]: cut(18),
  };
  byId("bytes").replaceChildren(
    ...Object.entries(fields).map(([name, bytes]) =>
      element("div", "", element("code", "", toHex(bytes).replace(/..\B/g, "$& ")), name),
    ),
  );

  const round = readRound(parameters);
  const question = questionFor(round, ticket);
  if (!question) return;
  const favouredAt = (place: Place) =>
    favouredSymbols(round.domain, question, ticket, readPoint(place, round.domain.columns));
  const { symbols, favoured, base, bonus } = question.randomizer;
  const ratio = (base + bonus) / base;
  const yours = favouredAt(own);
  byId("chances").replaceChildren(
    ...Array.from({ length: symbols }, (_, each) => {
      const bar = element("div", "", symbols <= MOST_LABELS ? String(each) : "\u00a0");
      bar.classList.toggle("favoured", yours.includes(each));
      bar.classList.toggle("sent", each === symbol);
      bar.style.setProperty("--height", String(yours.includes(each) ? 1 : 1 / ratio));
      return bar;
    }),
  );

  const percent = (part: number) => `${Number((100 * part).toPrecision(2))}%`;
  const chance = (weight: number) => percent(weight / (symbols * base + favoured * bonus));
  const shaded = shade((place) => favouredAt(place).includes(symbol));
  byId("why").replaceChildren(
    `Your browser drew one of ${symbols} symbols by lot, with the chances above. Your place ` +
      `favoured ${yours.join(", ")}, and the lot fell on ${symbol}. The shaded ` +
      `${percent(shaded)} of the map sends that symbol `,
    bold(chance(base + bonus)),
    " of the time, and all the rest ",
    bold(chance(base)),
    ". So the odds between any two places shift at most ",
    bold(`${ratio.toFixed(1)}-fold`),
    `, which is what epsilon ${question.randomizer.epsilon} means.`,
  );
}
