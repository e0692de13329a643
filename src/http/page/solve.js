// Choosing a problem, and the form for one's own files.

import { blob, json, problems } from "./api.js";
import { action, card, el, problemNote, show } from "./dom.js";
import { flats } from "./example.js";
import { followReading } from "./reading.js";

const TITLES = {
  completion: "Fill a table",
  psd: "Robust PSD recovery",
  sensing: "Rank-one sensing",
  sketch: "Bilinear sketches",
  sqrt: "Matrix square root",
};

export const titleOf = (problem) => (Object.hasOwn(TITLES, problem) ? TITLES[problem] : problem);

/** The fields that the next form starts with, and the last job that was sent from here with its own. */
let [waiting, latest] = [null, null];

async function submit(problem, body) {
  const [sent, file] = [new Map(body), body.get("observed")?.name];
  if (file && !body.has("name")) body.set("name", file.slice(0, 200));
  const job = await json(`/v1/solve/${problem}`, { method: "POST", body });
  if (file) localStorage.setItem(`file of ${job.id}`, file);
  latest = { id: job.id, sent };
  location.hash = `#/jobs/${job.id}`;
}

async function runExample(problem) {
  const form = new FormData();
  if (problem === "completion") {
    form.set("observed", flats());
  } else {
    form.set("data", await blob(`/v1/examples/${problem}`));
    form.set("name", `${titleOf(problem)} example`);
  }
  await submit(problem, form);
}

function openForm(problem, fields) {
  waiting = fields;
  const hash = `#/solve/${problem}`;
  if (location.hash === hash) dispatchEvent(new Event("hashchange"));
  else location.hash = hash;
}

/** Takes a file that was dropped on the page for a table to fill. */
export const openTable = (file) => openForm("completion", new Map([["observed", file]]));

/** A job's fields. If its files are no longer at hand, the server's copy of the data is used. */
async function fieldsOf({ id, problem, name, settings }) {
  if (latest?.id === id) return new Map(latest.sent);
  const { fields } = (await problems()).get(problem);
  const stillApplies = ([field]) => !fields[field]?.["x-reading"] && field !== "time_limit";
  const asText = ([field, value]) => [field, typeof value === "object" ? JSON.stringify(value) : value];
  return new Map([...Object.entries({ ...settings, name: name ?? "" }).filter(stillApplies).map(asText), ["inputs_from", id]]);
}

/** Opens a job's form again. */
export const runAgain = async (job) => openForm(job.problem, await fieldsOf(job));

/** Sends a job again, with some fields changed. */
export async function solveAgain(job, changes) {
  const body = new FormData();
  for (const [name, value] of [...(await fieldsOf(job)), ...Object.entries(changes)]) body.set(name, value);
  await submit(job.problem, body);
}

function setField(input, value) {
  if (!(value instanceof File)) return input && (input.value = value);
  const files = new DataTransfer();
  files.items.add(value);
  return (input.files = files.files);
}

export async function chooseView(view) {
  const notes = el("div");
  const choice = ([problem, { summary }]) =>
    card(titleOf(problem), el("p", {}, summary), el("div", { class: "row" },
      action("Run the example", notes, () => runExample(problem), { class: "primary", "aria-label": `Run the example: ${titleOf(problem)}` }),
      el("a", { href: `#/solve/${problem}`, "aria-label": `Use my files: ${titleOf(problem)}` }, "Use my files")));
  show(view,
    el("h1", {}, "Drop a table anywhere on this page to fill its gaps"),
    el("p", { class: "faint" }, "Or pick a problem. There is nothing to tune, and the answer says whether your data determine it."),
    notes,
    el("div", { class: "grid" }, [...(await problems())].map(choice)));
}

function control([name, schema]) {
  const choices = schema.type === "boolean" ? ["true", "false"] : schema.enum;
  const input = choices
    ? el("select", { name }, el("option", { value: "" }, "default"), choices.map((choice) => el("option", {}, choice)))
    : el("input", { name, type: schema.format === "binary" ? "file" : "text" });
  return el("label", {}, name, input, el("small", {}, schema.description));
}

export async function formView(view, problem) {
  const description = (await problems()).get(problem);
  if (!description) throw new Error("There is no such problem.");
  const fields = Object.entries(description.fields);
  const isRequired = (schema) => schema.description.includes(" Required.") && (schema["x-algorithms"] ?? ["auto"]).includes("auto");
  // Where one of several designs is needed, no file is required by itself.
  const hasDesigns = !fields.some(([, schema]) => isRequired(schema));
  const isDesign = (name, schema) => hasDesigns && schema.format === "binary" && name !== "data" && !schema["x-algorithms"];
  const isMain = ([name, schema]) => isRequired(schema) || isDesign(name, schema);
  const more = el("details", {},
    el("summary", {}, "More files and settings (none is needed)"),
    el("div", { class: "grid" }, fields.filter((field) => !isMain(field)).map(control)));
  const notes = el("div");
  const solve = el("button", { class: "primary" }, "Solve");
  const reading = el("div");
  const body = () => {
    const filled = new FormData();
    for (const [name, value] of new FormData(form)) {
      if (value instanceof File ? value.name : value) filled.set(name, value);
    }
    return filled;
  };
  const onsubmit = async (event) => {
    event.preventDefault();
    solve.disabled = true;
    show(notes, el("p", { role: "status" }, "Uploading…"));
    await submit(problem, body()).catch((error) => {
      show(notes, problemNote(error));
      const culprit = error.field && form.elements.namedItem(error.field);
      more.open ||= more.contains(culprit || null);
      culprit?.focus();
    });
    solve.disabled = false;
  };
  const form = el("form", { class: "card", onsubmit },
    el("p", { class: "faint" }, "Drop in or choose your files: CSV or other text, Excel, Parquet, Feather, JSON, .npy, .npz, .mtx or .mat, compressed or not."),
    el("div", { class: "grid" }, fields.filter(isMain).map(control)),
    reading, more, notes, solve);
  if (problem === "completion") followReading(form, reading, body, description.fields);
  show(view, el("h1", {}, titleOf(problem)), el("p", {}, description.summary), form);
  const given = waiting ?? new Map();
  waiting = null;
  given.forEach((value, name) => setField(form.elements.namedItem(name), value));
  more.open = [...given.keys()].some((name) => more.contains(form.elements.namedItem(name)));
  if (given.has("observed")) form.elements.observed.dispatchEvent(new CustomEvent("change", { bubbles: true, detail: true }));
}
