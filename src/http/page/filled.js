// A finished completion: its table page by page, its fills beside its known values, and its recommendations.

import { json, request } from "./api.js";
import { distribution, series } from "./charts.js";
import { action, card, cellGrid, el, figure, show, table } from "./dom.js";

const PAGE_ROWS = 50;
const CHARTED_ROWS = 2000;
const CHARTED_COLUMNS = 12;

const tableOf = (id) => `/v1/jobs/${id}/result/table`;
const rowsOf = (id, offset, limit, signal) => json(`${tableOf(id)}?format=preview&offset=${offset}&limit=${limit}`, { signal });

/** The server keeps no file names, but the page names a job after its file. */
async function downloadTable({ id, name }) {
  const response = await request(tableOf(id));
  const usual = response.headers.get("Content-Disposition").split('"')[1];
  const stem = localStorage.getItem(`file of ${id}`) ?? (/\.\w+$/.test(name ?? "") ? name : usual);
  const end = usual.split(".").pop();
  const isSameKind = stem.toLowerCase().endsWith(`.${end}`) || (end === "csv" && /\.(tsv|txt|dat)$/i.test(stem));
  const link = el("a", { href: URL.createObjectURL(await response.blob()), download: isSameKind ? stem : `${stem.split(".")[0]}.${end}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export function filledTable(job, signal) {
  const [notes, place, where] = [el("div"), el("div"), el("span", { class: "faint", role: "status" })];
  const row = ({ number, cells, filled, outliers }) => el("tr", {}, el("td", { class: "ignored" }, number), cells.map((text, at) => {
    const mark = (filled.includes(at) && "fill") || (outliers.includes(at) && "outlier");
    return el("td", { class: mark, title: mark }, text);
  }));
  let [first, last] = [0, 0];
  const turnTo = async (offset) => {
    const { shape, names, rows } = await rowsOf(job.id, Math.max(0, Math.min(offset, last)), PAGE_ROWS, signal);
    [first, last] = [rows[0].number - 1, PAGE_ROWS * Math.floor((shape[0] - 1) / PAGE_ROWS)];
    const columns = rows[0].cells.length < shape[1] ? `, and ${rows[0].cells.length} of ${shape[1].toLocaleString()} columns` : "";
    where.textContent = `Rows ${(first + 1).toLocaleString()} to ${(first + rows.length).toLocaleString()} of ${shape[0].toLocaleString()}${columns}`;
    show(place, cellGrid(names && el("tr", {}, el("th"), names.map((name) => el("th", {}, name))), rows.map(row)));
  };
  turnTo(0).catch((error) => signal.aborted || show(place, el("p", { class: "faint" }, error.message)));
  return card("Your table",
    el("div", { class: "row spread" },
      el("p", {}, el("span", { class: "fill" }, "Fills"), " and ", el("span", { class: "outlier" }, "outliers"), " are marked."),
      action("Download the filled table", notes, () => downloadTable(job), { class: "primary" })),
    notes, place,
    el("div", { class: "row" }, action("Previous", notes, () => turnTo(first - PAGE_ROWS)), action("Next", notes, () => turnTo(first + PAGE_ROWS)), where));
}

/** For the columns with the most fills: how those are spread, and in a series where they lie. */
export function columnCharts({ id, inputs, result }, signal) {
  const place = el("div");
  const draw = ({ shape, names, rows }) => {
    const described = inputs.observed.columns ?? [];
    const times = described.findIndex(({ role }) => role === "label");
    const cellsOf = ({ name }) => {
      const at = names ? names.indexOf(name) : name - 1;
      const cell = (row) => ({ text: row.cells[at], value: row.values[at], isFill: row.filled.includes(at), time: row.cells[times] ?? `row ${row.number}` });
      return rows.map(cell).filter(({ text }) => text);
    };
    const columns = result.columns.filter(({ filled }) => filled).sort((a, b) => b.filled - a.filled).slice(0, CHARTED_COLUMNS);
    const charts = (chart, wanted) => wanted.map((column) => [column, cellsOf(column)]).filter(([, cells]) => cells.some(({ isFill }) => isFill)).map((pair) => chart(...pair));
    const key = el("p", { class: "faint" }, el("span", { class: "key known" }), " known ", el("span", { class: "key fills" }), " filled",
      rows.length < shape[0] && `, in the first ${rows.length.toLocaleString()} rows`);
    const isSeries = result.settings.ordered === "rows" && !result.settings.group_column;
    const courses = isSeries ? charts(series, columns.filter(({ kind }) => kind === "number")) : [];
    const spreads = charts(distribution, columns);
    show(place,
      courses.length > 0 && card("Through time", key.cloneNode(true), el("div", { class: "grid wide" }, courses)),
      spreads.length > 0 && card("Known and filled values", key, el("div", { class: "grid" }, spreads)));
  };
  // The table's own card tells of any failure.
  rowsOf(id, 0, CHARTED_ROWS, signal).then(draw, () => {});
  return place;
}

const RECOMMENDED = 10;

/** For a list of ratings or clicks: what one of its rows would want next. */
export function recommendations({ id, result }) {
  const [notes, place, who] = [el("div"), el("div"), el("input", { "aria-label": "Recommend for", placeholder: "A user, or another row's label", value: result.arrays.row_labels?.data?.[0] })];
  const recommend = async () => {
    const body = JSON.stringify({ rows: [who.value.trim()], top: RECOMMENDED, by: "interest" });
    const { cols, values, known } = await json(`/v1/jobs/${id}/predict`, { method: "POST", headers: { "Content-Type": "application/json" }, body });
    show(place, !known[0] && el("p", { class: "faint" }, "That row is not in the data, so these are the most popular."),
      table(["Recommended", "Expected value"], cols.map((col, at) => [String(col), figure(values[at])])));
  };
  const button = action("Recommend", notes, recommend, { class: "primary" });
  who.addEventListener("keydown", ({ key }) => key === "Enter" && button.click());
  if (who.value) button.click();
  return card("Recommendations", el("div", { class: "row" }, who, button), notes, place);
}
