"use strict";
// Plotly's charts, and saving them.

const UNITLESS = ["fa", "mk", "ak", "rk", "fwf"];
const DIFFUSIVITIES = ["md", "ad", "rd"];
const TITLE_PX = 34;

function scalarTitle(name) {
  const last = name.split("_").pop();
  const unit = UNITLESS.includes(last) ? "unitless" : DIFFUSIVITIES.includes(last) && DATA.study ? "mm²/s" : "as in the map";
  return `${plain(name.toUpperCase())} (${unit})`;
}

const nodeAxis = (bundle) => ({ title: bundle.direction ? `Node (${bundle.direction})` : "Node", range: [NODES[0], NODES.at(-1)] });

/** `holds` is the words that say whose data these are. A saved chart has them as its title and name. */
function drawChart(id, holds, traces, x, y, layout = {}) {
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
  offerToSave(byId(id), holds.filter((word) => word && word !== "n/a"));
}

/** A button in the chart's caption. WebGL draws only pixels, so a 3D view is no vector file. */
function offerToSave(chart, words) {
  const format = chart.layout.scene ? "png" : "svg";
  const save = () => {
    const { data, layout, clientWidth: width, clientHeight } = chart;
    const title = { text: plain(words.join(" · ")), font: { size: 12 }, yref: "container", y: 1, yanchor: "top", pad: { t: 10 } };
    const titled = structuredClone({ data, layout: { ...layout, title, margin: { ...layout.margin, t: layout.margin.t + TITLE_PX } } });
    const filename = [chart.id, ...words].join("_").replace(/[()]/g, "").replace(/[^\w-]+/g, "-").slice(0, 150);
    Plotly.downloadImage(titled, { format, filename, width, height: clientHeight + TITLE_PX, scale: format === "png" ? 3 : 1 });
  };
  chart.saveButton?.remove();
  chart.saveButton = Object.assign(button(format === "png" ? "Save the 3D view as PNG" : "Save as SVG", "", save), { className: "save" });
  chart.closest("figure").querySelector("figcaption").prepend(chart.saveButton);
}

/** Plotly keeps a chart's width when a neighbour comes or goes. */
function fitCharts() {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    if (chart.clientWidth && Math.abs(chart.querySelector(".main-svg").clientWidth - chart.clientWidth) > 1) Plotly.relayout(chart, { autosize: true });
  }
}
