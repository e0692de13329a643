// A finished completion: its table page by page, its fills beside its known values, and its recommendations.

import { download, json, request, save } from "./api.js";
import { distribution, series } from "./charts.js";
import { action, card, cellGrid, el, figure, show, table } from "./dom.js";

const PAGE_ROWS = 50;
const CHARTED_ROWS = 2000;
const CHARTED_COLUMNS = 12;

const tableOf = (id) => `/v1/jobs/${id}/result/table`;
const rowsOf = (id, offset, limit, signal, filledOnly = false) =>
  json(`${tableOf(id)}?format=preview&offset=${offset}&limit=${limit}&filled_only=${filledOnly}`, { signal });

/** The server keeps no file names, but the page names a job after its file. */
async function downloadTable({ id, name }) {
  const response = await request(tableOf(id));
  const usual = response.headers.get("Content-Disposition").split('"')[1];
  const stem = localStorage.getItem(`file of ${id}`) ?? (/\.\w+$/.test(name ?? "") ? name : usual);
  const end = usual.split(".").pop();
  const isSameKind = stem.toLowerCase().endsWith(`.${end}`) || (end === "csv" && /\.(tsv|txt|dat)$/i.test(stem));
  save(await response.blob(), isSameKind ? stem : `${stem.split(".")[0]}.${end}`);
}

/** Gives a function that says in words how sure one fill is. The intervals are fetched when first asked for. */
function describer({ id, result: { arrays, columns = [] } }) {
  const whole = async (name) => arrays[name].data ?? (await json(`/v1/jobs/${id}/result/${name}?format=json`)).data;
  let intervals = null;
  return async (row, name, position) => {
    const report = columns.find((column) => column.name === name);
    if (report?.kind === "category" && report.error != null) return `About ${Math.round(100 * report.error)}% of this column's fills are wrong.`;
    if (!arrays.lower || (report && report.error == null)) return "It has no interval.";
    const [lower, upper, labels] = await (intervals ??= Promise.all(["lower", "upper", "col_labels"].map((array) => arrays[array] && whole(array))));
    const col = labels ? labels.indexOf(name) : position - (arrays.row_labels ? 1 : 0);
    if (!(col in lower[row])) return "It has no interval.";
    return `Nine times in ten, the true value lies between ${figure(lower[row][col], 4)} and ${figure(upper[row][col], 4)}.`;
  };
}

export function filledTable(job, signal) {
  const [notes, place, where] = [el("div"), el("div"), el("span", { class: "faint", role: "status" })];
  const [describe, interval] = [describer(job), el("p", { class: "faint", role: "status" }, "Click a fill to see how sure it is.")];
  const row = (names) => ({ number, cells, filled, outliers }) => el("tr", {}, el("td", { class: "ignored" }, number), cells.map((text, at) => {
    const name = names?.[at] ?? String(at + 1);
    const tell = async () => show(interval, `Row ${number}, ${name}: ${text}. ${await describe(number - 1, name, at)}`);
    if (filled.includes(at)) return el("td", { class: "fill", title: "fill" }, action(text, notes, tell, { class: "cell" }));
    return el("td", outliers.includes(at) ? { class: "outlier", title: "outlier" } : {}, text);
  }));
  let first = 0;
  const turnTo = async (offset) => {
    const { shape, names, rows } = await rowsOf(job.id, offset, PAGE_ROWS, signal, onlyFills.checked);
    if (!rows.length) return offset > 0 || show(place, el("p", {}, "No row has a fill."));
    first = offset;
    const columns = rows[0].cells.length < shape[1] ? `, and ${rows[0].cells.length} of ${shape[1].toLocaleString()} columns` : "";
    where.textContent = `Rows ${rows[0].number.toLocaleString()} to ${rows.at(-1).number.toLocaleString()} of ${shape[0].toLocaleString()}${columns}`;
    return show(place, cellGrid(names && el("tr", {}, el("th"), names.map((name) => el("th", {}, name))), rows.map(row(names))));
  };
  const start = () => turnTo(0).catch((error) => signal.aborted || show(place, el("p", { class: "faint" }, error.message)));
  const onlyFills = el("input", { type: "checkbox", onchange: start });
  start();
  const other = (label, query, name) => action(label, notes, () => download(`${tableOf(job.id)}?${query}`, name));
  return card("Your table",
    el("div", { class: "row spread" },
      el("p", {}, el("span", { class: "fill" }, "Fills"), " and ", el("span", { class: "outlier" }, "outliers"), " are marked."),
      el("div", { class: "row" },
        action("Download the filled table", notes, () => downloadTable(job), { class: "primary" }),
        other("Marked workbook", "format=xlsx&mark_fills=true", "marked.xlsx"),
        job.result.settings.draws > 0 && other("All draws", "draw=all", "draws.csv"))),
    notes, place, interval,
    el("div", { class: "row" },
      action("Previous", notes, () => turnTo(Math.max(0, first - PAGE_ROWS))), action("Next", notes, () => turnTo(first + PAGE_ROWS)),
      el("label", { class: "choice" }, onlyFills, "Only rows with fills"), where));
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
