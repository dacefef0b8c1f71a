"use strict";
const data = JSON.parse(document.getElementById("frames").textContent);
const byId = (id) => document.getElementById(id);
const short = (value, digits = 4) => String(Number(value.toPrecision(digits)));
const [LEFT, RIGHT, TOP, BOTTOM] = [66, 286, 10, 196];

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  return parent.appendChild(node);
}

function axis(values, from, to) {
  let [lo, hi] = [Math.min(...values), Math.max(...values)];
  const margin = 0.06 * (hi - lo) || 0.01 * Math.abs(hi) || 1;
  [lo, hi] = [lo - margin, hi + margin];
  const power = 10 ** Math.floor(Math.log10((hi - lo) / 4));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= (hi - lo) / 4);
  const first = Math.ceil(lo / step);
  const count = Math.min(Math.floor(hi / step) - first + 1, 6);
  const ticks = Array.from({ length: count }, (_, k) => (first + k) * step);
  return { ticks, place: (value) => from + ((value - lo) / (hi - lo)) * (to - from) };
}

function panel(id, xs, ys, [xLabel, yLabel], dots) {
  const svg = byId(id);
  svg.replaceChildren();
  if (!xs.length) return add(svg, "text", { x: 150, y: 110, "text-anchor": "middle" }, "Not available here");
  const x = axis(dots ? [0, ...xs] : xs, LEFT, RIGHT);
  const y = axis(ys, BOTTOM, TOP);
  add(svg, "rect", { x: LEFT, y: TOP, width: RIGHT - LEFT, height: BOTTOM - TOP, fill: "none", stroke: "#888" });
  for (const tick of x.ticks) add(svg, "text", { x: x.place(tick), y: BOTTOM + 15, "text-anchor": "middle" }, short(tick, 7));
  for (const tick of y.ticks) add(svg, "text", { x: LEFT - 4, y: y.place(tick) + 4, "text-anchor": "end" }, short(tick, 7));
  add(svg, "text", { x: (LEFT + RIGHT) / 2, y: BOTTOM + 34, "text-anchor": "middle" }, xLabel);
  add(svg, "text", { transform: `translate(12 ${(TOP + BOTTOM) / 2}) rotate(-90)`, "text-anchor": "middle" }, yLabel);
  if (!dots) {
    const points = xs.map((value, k) => `${x.place(value)},${y.place(ys[k])}`).join(" ");
    return add(svg, "polyline", { points, fill: "none", stroke: "#0072B2", "stroke-width": 1.3 });
  }
  add(svg, "line", { x1: x.place(0), x2: x.place(0), y1: TOP, y2: BOTTOM, stroke: "#888" });
  xs.forEach((value, k) => add(svg, "circle", { cx: x.place(value), cy: y.place(ys[k]), r: 3.5, fill: value > 0 ? "#D55E00" : "#0072B2" }));
}

function show() {
  const frame = data.frames[byId("slider").value];
  byId("reading").textContent = frame.reading;
  byId("slider").setAttribute("aria-valuetext", frame.reading);
  byId("marker").style.left = `${100 * frame.place}%`;
  panel("spectrum", frame.real, frame.imaginary, data.labels.spectrum, true);
  panel("series", frame.t, frame.shown, data.labels.series);
  panel("portrait", frame.across, frame.shown, data.labels.portrait);
}

Object.assign(byId("marker").style, { top: `${100 * data.top}%`, bottom: `${100 * data.bottom}%` });
Object.assign(byId("slider"), { max: data.frames.length - 1, value: data.first, oninput: show });
byId("explorer").hidden = byId("marker").hidden = false;
show();
