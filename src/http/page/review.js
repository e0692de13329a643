// Where a table's owner answers the review, edits the plan, and runs the job again.

import { save } from "./api.js";
import { action, card, el, show } from "./dom.js";
import { solveAgain } from "./solve.js";

const CHOICES = { fill: "Fill them", leave: "Leave them", constant: "Use a constant" };
const TESTS = { in: "is one of", not_in: "is none of", min: "is at least", max: "is at most", known: "has a value" };
const TRUTHS = new Map([["true", true], ["yes", true], ["false", false], ["no", false]]);

const options = (pairs, chosen) => pairs.map(([value, title]) => el("option", { value, selected: value === chosen }, title));

/** What was typed, as a number if it is one. The server takes a number for a level that is spelt so. */
function typed(text) {
  const number = Number(text);
  return text.trim() && Number.isFinite(number) && String(number) === text.trim() ? number : text.trim();
}

function conditionRow(name, names, condition, onchange) {
  const [test, given] = Object.entries(condition).find(([key]) => key in TESTS) ?? ["in", []];
  const others = names.filter((other) => other !== name).map((other) => [other, other]);
  const column = el("select", { "aria-label": `The column that decides for ${name}`, onchange }, options(others, condition.column));
  const kind = el("select", { "aria-label": `The test for ${name}`, onchange }, options(Object.entries(TESTS), test));
  const value = el("input", { "aria-label": `The value to test for ${name}`, value: [given].flat().join("; "), placeholder: "a; b; c", onchange });
  const onclick = () => {
    row.remove();
    onchange();
  };
  const row = el("div", { class: "row" }, column, kind, value, el("button", { type: "button", class: "plain", onclick }, "Remove"));
  row.read = () => {
    const text = value.value.trim();
    const levels = text.split(";").map(typed).filter((level) => level !== "");
    const read = { known: TRUTHS.get(text.toLowerCase()) ?? true, min: Number(text || NaN), max: Number(text || NaN) }[kind.value] ?? levels;
    return { column: column.value, [kind.value]: Number.isNaN(read) ? text : read };
  };
  return row;
}

/** `found` is the column's part of the plan in force. Only what the user changes goes into `edits`. */
function columnEditor({ name, review = [] }, found, names, edits) {
  const set = (key, value) => {
    edits[name] = { ...edits[name], [key]: value };
  };
  const amount = (text) => (text.trim() === "" ? undefined : Number.isFinite(Number(text)) ? Number(text) : text);
  const constant = el("input", { "aria-label": `The constant for ${name}`, value: found.value, hidden: found.gaps !== "constant", size: 10 });
  const setConstant = () => set("value", constant.hidden ? undefined : found.kind === "number" ? amount(constant.value) : typed(constant.value));
  constant.addEventListener("change", setConstant);
  const choice = ([gaps, title]) => {
    const onchange = () => {
      constant.hidden = gaps !== "constant";
      set("gaps", gaps);
      setConstant();
    };
    return el("label", { class: "choice" }, el("input", { type: "radio", name: `gaps of ${name}`, checked: found.gaps === gaps, onchange }), title);
  };
  const bound = (key, title) =>
    el("label", {}, title, el("input", { value: found[key], size: 10, onchange: ({ target }) => set(key, amount(target.value)) }));
  const conditions = el("div");
  const onchange = () => set("where", [...conditions.children].map((row) => row.read()));
  show(conditions, (found.where ?? []).map((condition) => conditionRow(name, names, condition, onchange)));
  const add = () => conditions.append(conditionRow(name, names, {}, onchange));
  return el("fieldset", {}, el("legend", {}, name),
    review.map((sentence) => el("p", {}, sentence)),
    el("div", { class: "row" }, Object.entries(CHOICES).map(choice), constant),
    el("details", { open: found.where?.length > 0 }, el("summary", {}, "Conditions and bounds"),
      el("p", { class: "faint" }, "A gap is filled only where every condition holds."), conditions,
      el("p", {}, el("button", { type: "button", onclick: add }, "Add a condition")),
      found.kind === "number" && el("div", { class: "row" }, bound("min", "The least fill"), bound("max", "The largest fill"))));
}

export function reviewCard(job) {
  const { plan, columns = [] } = job.result;
  if (!plan || !columns.length) return null;
  const [notes, editors, edits, names] = [el("div"), el("div"), Object.create(null), Object.keys(plan.columns)];
  const planned = columns.filter(({ name }) => Object.hasOwn(plan.columns, name));
  const editor = (column) => columnEditor(column, plan.columns[column.name], names, edits);
  const marked = planned.filter(({ review }) => review?.length);
  show(editors, marked.map(editor));
  const onchange = ({ target }) => {
    editors.append(editor(planned.find(({ name }) => name === target.value)));
    target.selectedOptions[0].remove();
  };
  const rest = planned.filter((column) => !marked.includes(column)).map(({ name }) => [name, name]);
  const another = el("select", { "aria-label": "Change another column", onchange }, el("option", { value: "" }, "Change a column…"), options(rest));
  const edited = (base) => {
    const changed = Object.entries(edits).map(([name, own]) => [name, { ...base?.columns?.[name], ...own }]);
    return JSON.stringify({ columns: { ...base?.columns, ...Object.fromEntries(changed) } }, null, 2);
  };
  return card(marked.length ? `${marked.length} ${marked.length === 1 ? "column" : "columns"} to check` : "The plan",
    el("p", { class: "faint" }, marked.length ? "The data cannot tell whether these gaps should be filled. You can." : "No column needs checking. You can still say what happens to any column's gaps."),
    editors, notes,
    el("div", { class: "row" }, rest.length > 0 && another,
      action("Apply and solve again", notes, () => solveAgain(job, { plan: edited(job.settings.plan) }), { class: marked.length > 0 && "primary" }),
      action("Download the plan", notes, async () => save(new Blob([edited(plan)], { type: "application/json" }), "plan.json"))));
}
