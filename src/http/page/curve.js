// The live convergence curve, on a log axis.

import { show, svg } from "./dom.js";

const MARGIN = { left: 46, right: 12, top: 24, bottom: 24 };

export function drawCurve(canvas, steps) {
  const { width, height } = canvas.getBoundingClientRect();
  const exponents = steps.map((step) => Math.log10(Math.max(step.relative_residual, 1e-17)));
  const low = Math.floor(exponents.reduce((a, b) => Math.min(a, b)));
  const high = Math.floor(exponents.reduce((a, b) => Math.max(a, b))) + 1;
  const last = Math.max(steps.at(-1).iteration, 2);
  const bottom = height - MARGIN.bottom;
  const x = (iteration) => MARGIN.left + ((iteration - 1) / (last - 1)) * (width - MARGIN.left - MARGIN.right);
  const y = (exponent) => MARGIN.top + ((high - exponent) / (high - low)) * (bottom - MARGIN.top);
  const marks = [];
  for (let exponent = high; exponent >= low; exponent -= Math.ceil((high - low) / 6)) {
    marks.push(
      svg("line", { x1: x(1), x2: x(last), y1: y(exponent), y2: y(exponent) }),
      svg("text", { x: x(1) - 6, y: y(exponent) + 4, "text-anchor": "end" }, `1e${exponent}`));
  }
  let freeFrom = 0;
  for (const step of steps.filter((step, index) => step.phase !== steps[index - 1]?.phase)) {
    const at = x(step.iteration);
    marks.push(svg("line", { x1: at, x2: at, y1: MARGIN.top - 16, y2: bottom }));
    if (at < freeFrom) continue;
    marks.push(svg("text", { x: at + 4, y: MARGIN.top - 8 }, step.phase.replaceAll("_", " ")));
    freeFrom = at + 8 * step.phase.length;
  }
  show(canvas, marks,
    svg("text", { x: x(last), y: height - 6, "text-anchor": "end" }, `iteration ${last.toLocaleString()}`),
    svg("polyline", { points: steps.map((step, index) => `${x(step.iteration)},${y(exponents[index])}`).join(" ") }));
}
