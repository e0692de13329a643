// Small charts of one column: its known values beside its fills, and its course through time.

import { el, figure, svg } from "./dom.js";

const [WIDTH, HEIGHT, FOOT] = [300, 110, 18];
const BINS = 16;
const LEVELS = 6;
const SHOWN_STEPS = 300;

const frame = (title, width, ...marks) => el("figure", {}, el("figcaption", {}, title),
  svg("svg", { class: "chart", viewBox: `0 0 ${width} ${HEIGHT + FOOT}`, role: "img", "aria-label": title }, marks));

const ends = (width, left, right) => [
  svg("text", { x: 0, y: HEIGHT + FOOT - 3 }, left),
  svg("text", { x: width, y: HEIGHT + FOOT - 3, "text-anchor": "end" }, right),
];

/** The share of the known cells, and of the fills, in each of `count` bins. */
function shares(cells, count, binOf) {
  return [false, true].map((isFill) => {
    const own = cells.filter((cell) => cell.isFill === isFill);
    const counts = Array(count).fill(0);
    own.forEach((cell) => { counts[binOf(cell)] += 1 / own.length; });
    return counts;
  });
}

function bars(both) {
  const [most, step] = [Math.max(...both.flat()), WIDTH / both[0].length];
  return both.map((counts, side) => counts.map((share, at) => svg("rect", {
    class: side ? "fills" : "known", x: step * (at + 0.08 + 0.42 * side), width: 0.42 * step, y: HEIGHT * (1 - share / most), height: (HEIGHT * share) / most,
  })));
}

/** `cells` have a `text`, a `value` and `isFill`. */
export function distribution({ name, kind }, cells) {
  if (kind === "category") {
    const counts = Map.groupBy(cells, (cell) => cell.text);
    const levels = [...counts.keys()].sort((a, b) => counts.get(b).length - counts.get(a).length).slice(0, LEVELS);
    const label = (level, at) => svg("text", { x: (WIDTH * (at + 0.5)) / levels.length, y: HEIGHT + FOOT - 3, "text-anchor": "middle" }, level.slice(0, Math.floor(42 / levels.length)));
    return frame(name, WIDTH, bars(shares(cells.filter((cell) => levels.includes(cell.text)), levels.length, (cell) => levels.indexOf(cell.text))), levels.map(label));
  }
  const numbers = cells.filter((cell) => cell.value != null).sort((a, b) => a.value - b.value);
  // A few wild values would squeeze all the others into one bar.
  const [low, high] = [0.01, 0.99].map((share) => numbers[Math.round(share * (numbers.length - 1))]);
  const binOf = ({ value }) => Math.max(0, Math.min(BINS - 1, Math.floor((BINS * (value - low.value)) / (high.value - low.value)) || 0));
  const spelt = ({ text, value }) => (text.length > 9 ? figure(value) : text);
  return low && frame(name, WIDTH, bars(shares(numbers, BINS, binOf)), ends(WIDTH, spelt(low), spelt(high)));
}

/** `cells` also have a `time`, as the file spells it. */
export function series({ name }, all) {
  const first = Math.max(0, all.findIndex((cell) => cell.isFill) - SHOWN_STEPS / 4);
  const cells = all.slice(first, first + SHOWN_STEPS).filter((cell) => cell.value != null);
  if (cells.length < 2) return null;
  const [low, high] = [Math.min, Math.max].map((extreme) => extreme(...cells.map((cell) => cell.value)));
  // On a phone the lettering would shrink with a wider chart.
  const width = (innerWidth < 2 * WIDTH ? 1 : 1.6) * WIDTH;
  const place = (cell, at) => [(width * at) / (cells.length - 1), 3 + (HEIGHT - 6) * ((high - cell.value) / (high - low) || 0)];
  const path = cells.map((cell, at) => (cell.isFill ? "" : `${at && !cells[at - 1].isFill ? "L" : "M"}${place(cell, at)}h0`)).join("");
  const dots = cells.map((cell, at) => cell.isFill && svg("circle", { class: "fills", cx: place(cell, at)[0], cy: place(cell, at)[1], r: 1.8 }));
  return frame(`${name}, from ${figure(low)} to ${figure(high)}`, width, svg("path", { d: path }), dots, ends(width, cells[0].time, cells.at(-1).time));
}

/** A strip for one column, from its first rows to its last, as dark as its gaps are many. */
export function gapStrip(digits) {
  const band = (digit, at) => digit !== "0" && svg("rect", { class: "fills", x: at, width: 1, height: 1, opacity: 0.25 + digit / 12 });
  return svg("svg", { class: "strip", viewBox: `0 0 ${digits.length} 1`, preserveAspectRatio: "none", "aria-hidden": "true" }, [...digits].map(band));
}
