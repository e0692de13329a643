// A table before and after its solve: its columns with their roles, and its cells with their fills.

import { json, request } from "./api.js";
import { action, card, el, figure, problemNote, show, table } from "./dom.js";

const ROLES = { value: "fill and fit", category: "category", label: "label", ignored: "carry along" };
const TYPES = { number: "numbers", integer: "whole numbers", boolean: "true or false", datetime: "dates or times", text: "text" };
const ROLE_FIELDS = ["columns", "categories", "ignore_columns", "row_column", "layout"];

const grid = (head, rows) => el("div", { class: "scroll cells", tabindex: 0 }, el("table", {}, el("thead", {}, head), el("tbody", {}, rows)));

/** Sets the fields that give each column the role chosen for it. */
function setRoles(form, columns, changed, role) {
  // A name that is a number would be taken before the position of the same number.
  const isUnique = (name) => name !== "" && columns.filter((column) => column.name === name).length === 1;
  const key = (at) => (isUnique(columns[at].name) ? columns[at].name : String(at + 1));
  const roleOf = (at) => (at === changed ? role : columns[at].role);
  const listed = (wanted) => columns.flatMap((_, at) => (wanted(at) ? [/[",]/.test(key(at)) ? `"${key(at).replaceAll('"', '""')}"` : key(at)] : [])).join(",");
  const { elements: fields } = form;
  fields.layout.value = "table";
  fields.ignore_columns.value = listed((at) => roleOf(at) === "ignored");
  if (role === "value" || fields.columns.value) fields.columns.value = listed((at) => ["value", "category"].includes(roleOf(at)));
  fields.categories.value = listed((at) => roleOf(at) === "category");
  if (role === "label") fields.row_column.value = key(changed);
  else if (fields.row_column.value === key(changed)) fields.row_column.value = "";
}

/** Shows in `place` how the form's file would be read, and again whenever the form changes. */
export function followReading(form, place, body) {
  let latest = new AbortController();
  const choice = (columns) => ({ name, role }, at) => {
    const onchange = ({ target }) => setRoles(form, columns, at, target.value);
    const options = Object.entries(ROLES).map(([value, title]) => el("option", { value, selected: value === role }, title));
    return el("th", {}, el("select", { "aria-label": `The role of ${name || `column ${at + 1}`}`, onchange }, options));
  };
  const draw = ({ shape, entries, read_as: readAs, columns = [], warnings = [], first_rows: rows }) => [
    el("h2", {}, `${shape.join(" × ")}, with ${(shape[0] * shape[1] - entries).toLocaleString()} gaps`),
    el("p", { class: "faint" }, `Read as: ${readAs}`),
    warnings.map(({ message }) => el("p", { class: "warn" }, message)),
    columns.length > 0 && grid(
      [el("tr", {}, columns.map(({ name, type }) => el("th", {}, name, el("small", {}, TYPES[type] ?? type)))), el("tr", {}, columns.map(choice(columns)))],
      rows.map((row) => el("tr", {}, row.map((text, at) => el("td", { class: columns[at].role }, text))))),
  ];
  form.addEventListener("change", async ({ target }) => {
    if (target.name === "observed") ROLE_FIELDS.forEach((name) => { form.elements[name].value = ""; });
    latest.abort();
    const { signal } = (latest = new AbortController());
    if (!body().has("observed")) return show(place);
    if (target.name === "observed") show(place, el("p", { role: "status" }, "Reading…"));
    try {
      show(place, draw((await json("/v1/inspect/completion", { method: "POST", body: body(), signal })).inputs.observed));
    } catch (error) {
      if (!signal.aborted) show(place, problemNote(error), place.querySelector(".cells"));
    }
  });
}

async function downloadTable(path) {
  const response = await request(path);
  const link = el("a", { href: URL.createObjectURL(await response.blob()), download: response.headers.get("Content-Disposition").split('"')[1] });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

export function filledTable({ id, result }, signal) {
  const [path, notes, place] = [`/v1/jobs/${id}/result/table`, el("div"), el("div")];
  const row = ({ number, cells, filled, outliers }) => el("tr", {}, el("td", { class: "ignored" }, number), cells.map((text, at) => {
    const mark = (filled.includes(at) && "fill") || (outliers.includes(at) && "outlier");
    return el("td", { class: mark, title: mark }, text);
  }));
  json(`${path}?format=preview`, { signal }).then(({ shape, names, rows }) => show(place,
    grid(names && el("tr", {}, el("th"), names.map((name) => el("th", {}, name))), rows.map(row)),
    (rows.length < shape[0] || rows[0].cells.length < shape[1]) && el("p", { class: "faint" },
      `Of its ${shape[0].toLocaleString()} × ${shape[1].toLocaleString()} cells, these are the first rows and some with marks.`)),
  (error) => signal.aborted || show(place, el("p", { class: "faint" }, error.message)));
  const error = result.baseline_rmse != null
    && ` On held-out cells the error is ${figure(result.holdout_rmse)}, where column means give ${figure(result.baseline_rmse)}.`;
  return card("Your table",
    el("div", { class: "row spread" },
      el("p", {}, el("span", { class: "fill" }, "Fills"), " and ", el("span", { class: "outlier" }, "outliers"), " are marked.", error),
      action("Download the filled table", notes, () => downloadTable(path), { class: "primary" })),
    notes, place);
}

const RECOMMENDED = 10;

/** For a list of ratings or clicks: what one of its rows would want next. */
export function recommendations({ id, inputs }) {
  if (!inputs.observed.read_as.includes("entries")) return null;
  const [notes, place, who] = [el("div"), el("div"), el("input", { "aria-label": "Recommend for", placeholder: "A user, or another row's label" })];
  const recommend = async () => {
    const body = JSON.stringify({ rows: [who.value.trim()], top: RECOMMENDED, by: "interest" });
    const { cols, values, known } = await json(`/v1/jobs/${id}/predict`, { method: "POST", headers: { "Content-Type": "application/json" }, body });
    show(place, !known[0] && el("p", { class: "faint" }, "That row is not in the data, so these are the most popular."),
      table(["Recommended", "Expected value"], cols.map((col, at) => [String(col), figure(values[at])])));
  };
  return card("Recommendations", el("div", { class: "row" }, who, action("Recommend", notes, recommend)), notes, place);
}
