// Shows the view that the address names.

import { forgetKey, hasKey } from "./api.js";
import { el, problemNote, show } from "./dom.js";
import { jobView } from "./job.js";
import { listView } from "./jobs.js";
import { chooseView, formView, openTable } from "./solve.js";

const main = document.querySelector("main");
let leaving = new AbortController();

async function route() {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  const [path, query] = location.hash.slice(1).split("?");
  const [, section, name] = path.split("/");
  const view = el("div");
  show(main, view);
  document.title = "matrec";
  try {
    if (section === "jobs" && name) await jobView(view, encodeURIComponent(name), signal);
    else if (section === "jobs") await listView(view, new URLSearchParams(query), signal);
    else if (section === "solve") await formView(view, name);
    else await chooseView(view);
  } catch (error) {
    if (!signal.aborted) show(view, problemNote(error));
  }
}

Object.assign(document.getElementById("forget-key"), { hidden: !hasKey(), onclick: forgetKey });
addEventListener("hashchange", () => {
  main.focus();
  route();
});
// A file dropped beside a field would otherwise replace the page.
addEventListener("dragover", (event) => event.preventDefault());
addEventListener("drop", (event) => {
  if (event.target.type === "file") return;
  event.preventDefault();
  const isOtherForm = /^#\/solve\/(?!completion)/.test(location.hash);
  if (event.dataTransfer.files.length && !isOtherForm) openTable(event.dataTransfer.files[0]);
});
route();
