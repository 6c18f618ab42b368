// Where things go in a panel: its vertical axis, and the lanes of the genes.

import { number, shortened } from "./text.js";

const GENE_LANES = 6;
export const LETTER_WIDTH = 7; // pixels

// Linear up to a knee and logarithmic beyond, so that a few huge values do not flatten the threshold.
export function strengthAxis(highest, threshold, tickCount) {
  const top = Math.max(highest, threshold * 1.1, 2);
  const bend = 5 * Math.ceil(Math.max(10, 2 * threshold) / 5);
  const knee = top > 2.2 * bend ? bend : Infinity;
  const y = (value) =>
    value > knee ? knee + (0.5 * knee * Math.log(value / knee)) / Math.log(top / knee) : value;
  const linear = Math.min(top * 1.06, knee);
  const step = [1, 2, 5, 10, 20, 50, 100, 500].find(
    (size) => linear / size <= tickCount * (knee < top ? 0.7 : 1),
  );
  const ticks = Array.from({ length: Math.floor(linear / step) + 1 }, (_, index) => index * step);
  // From the top down, so that the highest peak has a tick near it.
  const round = [1, 10, 100, 1e3, 1e4, 1e5].flatMap((power) => [10, 15, 20, 30, 50, 70].map((x) => x * power));
  const above = [];
  for (const tick of round.filter((each) => each > knee && each <= top).reverse()) {
    const room = Math.min(y(tick) - y(ticks.at(-1)), y(above[0] ?? Infinity) - y(tick));
    if (room > (0.6 * y(top)) / tickCount) above.unshift(tick);
  }
  ticks.push(...above);
  return {
    y,
    knee,
    ticks: ticks.map((tick) => [y(tick), String(tick)]),
    range: [-0.03 * y(top), 1.16 * y(top)],
  };
}

// With `floored`, weights below `low`, 0 too, are drawn at `low`.
export function weightAxis([low, high], floored) {
  const stride = [1, 2, 3, 6].find((size) => high - low <= 4 * size) ?? 6;
  const ticks =
    high - low < 1.5
      ? [0.1, 0.2, 0.5, 1, 2, 5, 10, 20]
      : [-6, -5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5].map((k) => 10 ** (k * stride));
  const short = (tick) =>
    tick < 0.01 || tick > 1000 ? tick.toExponential(0).replace("+", "") : number(tick);
  const label = (tick) => (floored && Math.log10(tick) < low + 0.01 ? "≤" : "") + short(tick);
  const pad = 0.08 * (high - low);
  return {
    y: (value) => Math.max(value ?? low, low),
    ticks: ticks.map((tick) => [Math.log10(tick), label(tick)]),
    range: [low - pad, high + pad],
  };
}

// Protein-coding genes have first claim to the room.
export function laidOut(genes, left, right, perPixel) {
  const lanes = Array.from({ length: GENE_LANES }, () => []);
  const byClaim = genes.toSorted((a, b) => (b.protein_coding ?? 0) - (a.protein_coding ?? 0));
  return byClaim.flatMap((gene) => {
    const name = shortened(gene.name, 24);
    const [from, to] = [Math.max(gene.start_pos / 1e6, left), Math.min(gene.end_pos / 1e6, right)];
    const half = ((name.length + 2) * LETTER_WIDTH * perPixel) / 2;
    const middle = Math.min(Math.max((from + to) / 2, left + half), right - half);
    const room = [Math.min(from, middle - half) - 2 * perPixel, Math.max(to, middle + half) + 2 * perPixel];
    const lane = lanes.findIndex((taken) => taken.every(([a, b]) => room[1] < a || room[0] > b));
    lanes[lane]?.push(room);
    return lane < 0 ? [] : [{ gene, name, from, to: Math.max(to, from + perPixel), middle, lane }];
  });
}
