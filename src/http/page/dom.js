// Builds elements. Children are always added as nodes or text, never parsed as markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return show(node, children);
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces a node's children, skipping those that are null or false. */
export function show(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

export const card = (title, ...children) => el("section", { class: "card" }, el("h2", {}, title), children);

export const badge = (state) => el("span", { class: `badge ${state}` }, state);

export const problemNote = (error) =>
  el("p", { class: "bad", role: "alert" }, error.field ? `${error.field}: ${error.message}` : error.message);

export function table(headings, rows) {
  const row = (tag) => (cells) => el("tr", {}, cells.map((cell) => el(tag, {}, cell)));
  return el("div", { class: "scroll" }, el("table", {}, el("thead", {}, row("th")(headings)), el("tbody", {}, rows.map(row("td")))));
}

/** A table's own cells, which scroll both ways. */
export const cellGrid = (head, rows) => el("div", { class: "scroll cells", tabindex: 0 }, el("table", {}, el("thead", {}, head), el("tbody", {}, rows)));

/** A button that is disabled while its action runs, and shows a failure in `notes`. */
export function action(label, notes, run, attributes = {}) {
  const onclick = async ({ currentTarget: button }) => {
    const hadFocus = document.activeElement === button;
    button.disabled = true;
    show(notes);
    await run().catch((error) => show(notes, problemNote(error)));
    button.disabled = false;
    if (hadFocus) button.focus({ preventScroll: true });
  };
  return el("button", { type: "button", onclick, ...attributes }, label);
}

export function figure(value, digits = 3) {
  const size = Math.abs(value);
  const isPlain = size === 0 || (size >= 1e-4 && size < 1e12);
  return isPlain ? value.toLocaleString("en", { maximumSignificantDigits: digits }) : value.toExponential(1);
}
