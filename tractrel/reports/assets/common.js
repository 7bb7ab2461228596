"use strict";
// Tables, controls and charts for both pages. Names from users are only ever set as text.

const DATA = JSON.parse(document.getElementById("data").textContent);
// Okabe and Ito's colours, which readers with any colour vision can tell apart.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#777777"];
const NODES = DATA.nodes ?? Array.from({ length: 100 }, (_, node) => node);

// The page's choices live in its address, so that Back, a reload and a link all show the same.
const ASKED = new URLSearchParams(location.hash.slice(1));

const byId = (id) => document.getElementById(id);
const chosen = (id) => byId(id).value;
const distinct = (values) => [...new Set(values)];
const colour = (index) => COLOURS[index % COLOURS.length];
const fixed = (value, digits = 2) => (Number.isFinite(value) ? value.toFixed(digits) : "n/a");
const two = (value) => fixed(value);
const column = (title, name, show) => [title, (row) => row[name], show];
const whole = (value) => (Number.isFinite(value) ? Math.round(value).toLocaleString("en") : "n/a");
const pValue = (value) => (value !== null && value < 0.001 ? "< 0.001" : fixed(value, 3));
const titled = (bundle) => (bundle.alias ? `${bundle.name} (${bundle.alias})` : bundle.name);
// Plotly reads a few HTML tags in its labels.
const plain = (text) => String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function element(tag, content = "", className = "") {
  const node = document.createElement(tag);
  node.append(...[content].flat());
  node.className = className;
  return node;
}

function median(values) {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

function unpack({ bits, low, step, codes }) {
  const bytes = Uint8Array.from(atob(codes), (letter) => letter.charCodeAt(0));
  const numbers = bits === 8 ? bytes : new Uint16Array(bytes.buffer);
  return Array.from(numbers, (code) => (code ? low + (code - 1) * step : null));
}

function split(values, size) {
  return Array.from({ length: values.length / size }, (_, part) => values.slice(part * size, (part + 1) * size));
}

const unpackLines = (packed) => split(split(unpack(packed), 3), packed.points);

function rows(columns) {
  const names = Object.keys(columns);
  return (columns[names[0]] ?? []).map((_, row) => Object.fromEntries(names.map((name) => [name, columns[name][row]])));
}

function scalarTitle(name) {
  const last = name.split("_").pop();
  const unit = last === "fa" ? "unitless" : ["md", "ad", "rd"].includes(last) && DATA.study ? "mm²/s" : "as in the map";
  return `${plain(name.toUpperCase())} (${unit})`;
}

function offer(id, values, preferred, label = (value) => value) {
  const select = byId(id);
  const before = select.value;
  select.replaceChildren(...values.map((value) => new Option(label(value), value)));
  select.value = [before, ASKED.get(id), preferred].find((value) => values.includes(value)) ?? values[0];
  select.parentElement.hidden = !values.length;
}

/** Shows or hides a figure, and says whether it should be drawn. */
function shown(id, wanted) {
  if (byId(id)) byId(`${id}-figure`).hidden = !wanted;
  return Boolean(byId(id) && wanted);
}

/** A column is [title, value of a row, optional way to show that value]. A click on its title sorts. */
function drawTable(id, columns, items, onClick, emptyText = "None.") {
  const holder = byId(id);
  const { by, sign } = holder.order ?? {};
  const value = columns[by]?.[1];
  const compare = (a, b) => (typeof a === "string" ? a.localeCompare(b, "en", { numeric: true }) : a - b);
  const lacks = (item) => Number((value(item) ?? null) === null);
  const sorted = value ? [...items].sort((a, b) => lacks(a) - lacks(b) || (lacks(a) ? 0 : sign * compare(value(a), value(b)))) : items;
  const titles = columns.map(([title], index) => {
    const cell = element("th", title);
    if (index === by) cell.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    cell.onclick = () => {
      holder.order = { by: index, sign: index === by ? -sign : 1 };
      drawTable(id, columns, items, onClick, emptyText);
    };
    return cell;
  });
  const lines = sorted.map((item) => {
    const line = element("tr", columns.map(([, get, show]) => element("td", show ? show(get(item), item) : get(item) ?? "n/a")));
    if (onClick) line.onclick = () => onClick(item);
    return line;
  });
  const table = element("table", [element("thead", element("tr", titles)), element("tbody", lines)], onClick ? "clickable" : "");
  holder.replaceChildren(items.length ? table : emptyText);
}

function drawChart(id, traces, x, y, layout = {}) {
  const axis = (given) => {
    const { title, ...rest } = typeof given === "string" ? { title: given } : given;
    return { title: { text: title }, automargin: true, zeroline: false, exponentformat: "power", ...rest };
  };
  const common = {
    margin: { t: 30, r: 10, b: 40, l: 50 },
    font: { family: "system-ui, sans-serif", size: 13 },
    legend: { orientation: "h", y: 1.01, yanchor: "bottom" },
    colorway: COLOURS,
  };
  Plotly.react(id, traces, { ...common, xaxis: axis(x), yaxis: axis(y), ...layout }, { displayModeBar: false, scrollZoom: false, responsive: true });
  offerToSave(id, traces.some(({ type }) => type === "scatter3d") ? "png" : "svg");
}

/** A button in the chart's caption. WebGL draws only pixels, so a 3D view is no vector file. */
function offerToSave(id, format) {
  const chart = byId(id);
  chart.saveButton ??= element("button", "", "save");
  Object.assign(chart.saveButton, { type: "button", textContent: `Save as ${format.toUpperCase()}` });
  chart.saveButton.onclick = () => {
    const choices = [...document.querySelectorAll("nav select")].filter((select) => ["scan", "stage", "bundle", "scalar"].includes(select.id));
    const filename = [id, ...choices.map(({ value }) => value)].join("_").replace(/[^\w-]+/g, "-").slice(0, 150);
    Plotly.downloadImage(chart, { format, filename, width: chart.clientWidth, height: chart.clientHeight, scale: format === "png" ? 3 : 1 });
  };
  const caption = chart.closest("figure")?.querySelector("figcaption");
  if (caption) caption.prepend(chart.saveButton);
  else chart.after(chart.saveButton);
}

const nodeAxis = (bundle) => ({ title: bundle.direction ? `Node (${bundle.direction})` : "Node", range: [NODES[0], NODES.at(-1)] });

function linesTrace(lines, name, lineColour) {
  const along = (axis) => lines.flatMap((line) => [...line.map((point) => point?.[axis] ?? null), null]);
  return { type: "scatter3d", mode: "lines", name, x: along(0), y: along(1), z: along(2), line: { color: lineColour, width: 2.5 }, hoverinfo: "skip" };
}

function drawTurnable(id, traces) {
  if (!(drawTurnable.possible ??= Boolean(document.createElement("canvas").getContext("webgl")))) {
    byId(id).textContent = "This browser has no WebGL, which the 3D view needs.";
    return;
  }
  const axis = (text, range) => ({ title: { text, font: { size: 12 } }, range, nticks: 5, tickfont: { size: 10 }, showspikes: false });
  const scene = {
    xaxis: axis("x, right (mm)", [-75, 75]),
    yaxis: axis("y, front (mm)", [-105, 75]),
    zaxis: axis("z, up (mm)", [-65, 85]),
    aspectratio: { x: 1.1, y: 1.32, z: 1.1 },
    camera: { eye: { x: -1.9, y: 0.95, z: 0.55 }, center: { x: 0, y: 0, z: -0.12 } },
  };
  drawChart(id, traces, "", "", { scene, margin: { t: 0, r: 0, b: 0, l: 0 }, uirevision: "keep the view", showlegend: false });
}

function rememberChoices() {
  const menus = [...document.querySelectorAll("nav select")].filter((select) => select.length > 1);
  history.replaceState(null, "", `#${new URLSearchParams(menus.map(({ id, value }) => [id, value]))}`);
}

function start(draw) {
  for (const select of document.querySelectorAll("select")) {
    select.onchange = () => {
      draw();
      rememberChoices();
    };
  }
  // An address with other choices is another view. A link to a section keeps this one.
  addEventListener("hashchange", () => (location.hash.includes("=") ? location.reload() : rememberChoices()));
  draw();
  document.body.dataset.ready = "true";
}

function showBundle(draw, choices) {
  for (const [id, value] of Object.entries(choices)) byId(id).value = value;
  draw();
  rememberChoices();
  byId("bundle-title")?.scrollIntoView({ block: "start" });
}

const WAITING = new Map(); // how to draw each element that is not yet in sight
const WATCHER = new IntersectionObserver((entries) => entries.forEach(({ target, isIntersecting }) => isIntersecting && drawWaiting(target)));

/** WebGL and large charts take longer than all the rest, so they wait until they are in sight. */
function drawInSight(holder, drawIt) {
  WAITING.set(holder, drawIt);
  WATCHER.observe(holder);
}

function drawWaiting(holder) {
  const drawIt = WAITING.get(holder);
  WAITING.delete(holder);
  WATCHER.unobserve(holder);
  drawIt?.();
}
