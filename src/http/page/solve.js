// Choosing a problem, and the form for one's own files.

import { blob, json, problems } from "./api.js";
import { action, card, el, problemNote, show } from "./dom.js";
import { followReading } from "./tables.js";

const TITLES = {
  completion: "Matrix completion",
  psd: "Robust PSD recovery",
  sensing: "Rank-one sensing",
  sketch: "Bilinear sketches",
  sqrt: "Matrix square root",
};

export const titleOf = (problem) => (Object.hasOwn(TITLES, problem) ? TITLES[problem] : problem);

async function submit(problem, body) {
  const job = await json(`/v1/solve/${problem}`, { method: "POST", body });
  location.hash = `#/jobs/${job.id}`;
}

async function runExample(problem) {
  const form = new FormData();
  form.set("data", await blob(`/v1/examples/${problem}`));
  form.set("name", `${titleOf(problem)} example`);
  await submit(problem, form);
}

export async function chooseView(view) {
  const notes = el("div");
  const choice = ([problem, { summary }]) =>
    card(titleOf(problem), el("p", {}, summary), el("div", { class: "row" },
      action("Run the example", notes, () => runExample(problem), { class: "primary", "aria-label": `Run the example: ${titleOf(problem)}` }),
      el("a", { href: `#/solve/${problem}`, "aria-label": `Use my files: ${titleOf(problem)}` }, "Use my files")));
  show(view,
    el("h1", {}, "Recover a matrix from incomplete or corrupted measurements"),
    el("p", { class: "faint" }, "Pick a problem. There is nothing to tune, and the answer says whether your data determine it."),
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
    el("p", { class: "faint" }, "Drop in or choose your files: CSV or other text, .npy, .npz, .mtx, .mat, .xlsx, Parquet, Feather or JSON, compressed or not."),
    el("div", { class: "grid" }, fields.filter(isMain).map(control)),
    reading, more, notes, solve);
  if (problem === "completion") followReading(form, reading, body);
  show(view, el("h1", {}, titleOf(problem)), el("p", {}, description.summary), form);
}
