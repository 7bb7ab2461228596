"use strict";
// What every page needs: its data, words for numbers, and elements. Users' names are only ever set as text.

const DATA = JSON.parse(document.getElementById("data").textContent);
// Okabe and Ito's colours, which readers with any colour vision can tell apart.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#777777"];
const NODES = DATA.nodes ?? Array.from({ length: 100 }, (_, node) => node);

const byId = (id) => document.getElementById(id);
const chosen = (id) => byId(id).value;
const distinct = (values) => [...new Set(values)];
const colour = (index) => COLOURS[index % COLOURS.length];
const fixed = (value, digits = 2) => (Number.isFinite(value) ? value.toFixed(digits) : "n/a");
const two = (value) => fixed(value);
const precise = (value) => (Number.isFinite(value) ? value.toPrecision(3) : "n/a");
const whole = (value) => (Number.isFinite(value) ? Math.round(value).toLocaleString("en") : "n/a");
const pValue = (value) => (value !== null && value < 0.001 ? "< 0.001" : fixed(value, 3));
const titled = (bundle) => (bundle.alias ? `${bundle.name} (${bundle.alias})` : bundle.name);
const scanName = (scan) => [scan.participant_id, scan.session_id, `run-${scan.run}`].filter((part) => !part.endsWith("n/a")).join(" ");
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

function runsOf(places) {
  const starts = places.filter((place) => !places.includes(place - 1));
  const ends = places.filter((place) => !places.includes(place + 1));
  return starts.map((first, index) => [first, ends[index]]);
}

const bytesOf = (base64) => Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));

function unpack({ bits, low, step, codes }) {
  const bytes = bytesOf(codes);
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

function button(text, title, action, pressed) {
  const node = Object.assign(element("button", text), { type: "button", title });
  if (pressed !== undefined) node.setAttribute("aria-pressed", Boolean(pressed));
  node.onclick = (event) => {
    event.stopPropagation();
    action();
  };
  return node;
}

const tagOf = (text, kind = text) => element("span", text, `tag ${kind}`);
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const hasModifier = (event) => event.ctrlKey || event.metaKey || event.altKey;

/** With commas between them. Those past the first few wait behind a button. */
function listed(items, show, most = 6) {
  const joined = (some) => some.flatMap((item, place) => [place ? ", " : "", show(item)]);
  if (items.length <= most + 1) return element("span", joined(items));
  const list = element("span", [...joined(items.slice(0, most)), " "]);
  list.append(Object.assign(button(`and ${items.length - most} more`, "Show them all", () => list.replaceChildren(...joined(items))), { className: "more" }));
  return list;
}

/** Shows or hides a figure, and says whether it should be drawn. */
function shown(id, wanted) {
  if (byId(id)) byId(`${id}-figure`).hidden = !wanted;
  return Boolean(byId(id) && wanted);
}
