// The list of jobs.

import { json, problems } from "./api.js";
import { badge, el, show, table } from "./dom.js";
import { titleOf } from "./solve.js";

const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];
const REFRESH_MS = 2000;

function outcome({ result, error }) {
  if (!result) return error?.code ?? "";
  const determined = { true: ", determined", false: ", not determined" }[result.determined] ?? "";
  return (result.converged ? "converged" : "not converged") + determined;
}

export async function listView(view, query, signal) {
  const list = el("div", { class: "card" });
  let shown = null;
  const refresh = async () => {
    const page = await json(`/v1/jobs?${query}`, { signal });
    // Redrawing takes the keyboard's focus away, so it waits for a change.
    const states = page.jobs.map((job) => job.id + job.state).join();
    if (states === shown) return;
    shown = states;
    const rows = page.jobs.map((job) => [
      el("a", { href: `#/jobs/${job.id}` }, job.name || job.id.slice(0, 8)),
      titleOf(job.problem), badge(job.state), outcome(job), new Date(job.created_at).toLocaleString(),
    ]);
    const older = new URLSearchParams({ ...Object.fromEntries(query), cursor: page.next_cursor });
    show(list,
      rows.length ? table(["Job", "Problem", "State", "Outcome", "Submitted"], rows) : el("p", {}, "No jobs. ", el("a", { href: "#/" }, "Solve something.")),
      page.next_cursor && el("p", {}, el("a", { href: `#/jobs?${older}` }, "Older jobs")));
  };
  const filter = (name, label, choices) => {
    const onchange = ({ target }) => {
      query.delete("cursor");
      if (target.value) query.set(name, target.value);
      else query.delete(name);
      history.replaceState(null, "", `#/jobs?${query}`);
      refresh();
    };
    const options = choices.map((choice) => el("option", { selected: query.get(name) === choice }, choice));
    return el("label", {}, label, el("select", { name, onchange }, el("option", { value: "" }, "all"), options));
  };
  const filters = el("div", { class: "row" }, filter("state", "State", STATES), filter("problem", "Problem", [...(await problems()).keys()]));
  show(view, el("h1", {}, "Jobs"), filters, list);
  while (!signal.aborted) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}
