"use strict";
// Streamlines that can be turned, drawn by Plotly.

const BRAIN_BOX_MM = { xaxis: [-100, 100], yaxis: [-135, 105], zaxis: [-100, 110] };
const BRAIN_HEIGHT_MM = 195; // what a view shows from top to bottom
const COMPASS = { centre: [0, 62, -58], armMm: 16, letters: [["L", "R"], ["P", "A"]] };

function hasWebGl() {
  return (hasWebGl.answer ??= Boolean(document.createElement("canvas").getContext("webgl")));
}

function linesTrace(lines, name, lineColour, width = 2.5) {
  const along = (axis) => lines.flatMap((line) => [...line.map((point) => point[axis]), null]);
  return { type: "scatter3d", mode: "lines", name, x: along(0), y: along(1), z: along(2), line: { color: lineColour, width }, hoverinfo: "skip" };
}

/** From a little in front of, and above, the person's left side or their right. */
const cameraFrom = (isRight) => ({ eye: { x: isRight ? 1.9 : -1.9, y: 0.7, z: 0.5 }, projection: { type: "orthographic" } });

function compass(ink) {
  const tip = (axis, reach) => COMPASS.centre.map((mm, own) => mm + (own === axis ? reach * COMPASS.armMm * (axis ? 1 : 1.8) : 0));
  const annotations = COMPASS.letters.flatMap((pair, axis) => pair.map((text, end) => {
    const [x, y, z] = tip(axis, end ? 1.4 : -1.4);
    return { x, y, z, text, showarrow: false, font: { color: ink, size: 14 } };
  }));
  return { annotations, arms: linesTrace([0, 1].map((axis) => [tip(axis, -1), tip(axis, 1)]), "compass", ink, 1.5) };
}

/** The reader's own turn stays for as long as `subject` does. */
function drawTurnable(id, holds, traces, { subject, fromRight = false, paper = "#fff", ink = "#1d2733" } = {}) {
  const chart = byId(id);
  if (!hasWebGl()) {
    chart.textContent = "This browser has no WebGL, which the 3D view needs.";
    return;
  }
  if (!chart.camera || subject !== chart.subject) Object.assign(chart, { subject, camera: cameraFrom(fromRight) });
  const { annotations, arms } = compass(ink);
  const axes = Object.entries(BRAIN_BOX_MM);
  const fitMm = BRAIN_HEIGHT_MM * Math.max(chart.clientHeight / chart.clientWidth, 1);
  const scene = {
    ...Object.fromEntries(axes.map(([name, range]) => [name, { range, visible: false, showspikes: false }])),
    aspectratio: Object.fromEntries(axes.map(([name, [low, high]]) => [name[0], (2 * (high - low)) / fitMm])),
    camera: structuredClone(chart.camera),
    hovermode: false,
    dragmode: "orbit", // a turntable's camera loses its bearing straight above the head
    annotations,
  };
  const isNew = !chart.matches(".js-plotly-plot");
  drawChart(id, holds, [...traces, arms], "", "", { scene, margin: { t: 0, r: 0, b: 0, l: 0 }, showlegend: false, paper_bgcolor: paper, font: { color: ink } });
  chart.drawAgain = () => drawTurnable(id, holds, traces, { subject, fromRight, paper, ink });
  if (isNew) watchTurnable(chart);
}

function watchTurnable(chart) {
  // Plotly writes a turn into the first layout that it was given, and a saved figure reads the last.
  chart.on("plotly_relayout", ({ "scene.camera": camera }) => {
    if (camera) chart.layout.scene.camera = chart.camera = camera;
  });
  // Plotly would wait for ever for the lost context to return, so a new element takes over.
  chart.on("plotly_webglcontextlost", () => {
    const { camera, subject, saveButton } = chart;
    const fresh = Object.assign(chart.cloneNode(), { camera, subject, saveButton });
    fresh.classList.remove("js-plotly-plot");
    chart.replaceWith(fresh);
    drawInSight(fresh, WAITING.get(chart) ?? chart.drawAgain);
    WAITING.delete(chart);
  });
}

/** A WebGL canvas is blank once it has been shown, so paper gets a plain copy of a fresh frame. */
function copyTurnablesForPaper() {
  for (const view of document.querySelectorAll(".gl-container canvas:not(.for-paper)")) {
    // Plotly's public way to a picture is asynchronous, and printing does not wait.
    view.closest(".js-plotly-plot")._fullLayout.scene._scene.glplot.redraw();
    const copy = Object.assign(element("canvas", "", "for-paper"), { width: view.width, height: view.height });
    copy.getContext("2d").drawImage(view, 0, 0);
    view.parentElement.querySelector(".for-paper")?.remove();
    view.after(copy);
  }
}

addEventListener("beforeprint", copyTurnablesForPaper); // after sight.js has drawn those that waited
