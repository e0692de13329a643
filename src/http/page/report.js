// What becomes of each column's gaps, before a solve and after it.

import { gapStrip } from "./charts.js";
import { card, el, figure, table } from "./dom.js";

const REASONS = {
  no_values: "nothing to go by", not_applicable: "they do not apply", identifier: "an identifier",
  free_text: "free text", not_data: "not data", not_asked: "not asked for", unpredictable: "nothing predicts them",
};

const count = (number) => number.toLocaleString();
const left = (column) => (column.left ? `${count(column.left)} (${REASONS[column.reason] ?? column.reason})` : "0");
const error = ({ kind }, size) => (size == null ? "" : kind === "category" ? `${Math.round(100 * size)}% wrong` : `± ${figure(size, 2)}`);

/** From an inspection. */
export function gapsBefore({ columns = [], gaps = [], gap_map: map = [] }) {
  const strip = ({ name }) => map[columns.findIndex((column) => column.name === name)];
  const row = (column) => [column.name, count(column.gaps), left(column), strip(column) && gapStrip(strip(column))];
  return gaps.length > 0 && el("div", { class: "report" }, table(["Column", "Gaps", "To be left", "Where, from the first row to the last"], gaps.map(row)));
}

export function headline(columns) {
  const [filled, kept] = ["filled", "left"].map((key) => columns.reduce((sum, column) => sum + column[key], 0));
  return `${count(filled)} ${filled === 1 ? "gap was" : "gaps were"} filled${kept ? `, and ${count(kept)} left` : ""}.`;
}

export function columnReport(columns) {
  const isMarked = ({ review }) => review?.length > 0;
  const verdict = (column) =>
    column.determined != null && el("span", { class: column.determined ? "" : "warn" }, column.determined ? "yes" : isMarked(column) ? "to check" : "no");
  const row = (column) => [
    column.name, count(column.filled), left(column), error(column, column.error), error(column, column.baseline_error), verdict(column),
  ];
  return card("Each column",
    el("div", { class: "report" }, table(["Column", "Filled", "Left", "Error to expect", "Error of a plain guess", "Determined"], columns.toSorted((a, b) => isMarked(b) - isMarked(a)).map(row))),
    el("p", { class: "faint" }, "The plain guess is the column's mean, its commonest value, or in a series interpolation. Both errors were measured on known cells that were hidden."));
}
