"use strict";
// Small pictures of one bundle in one scan, within the atlas's outline, that can be marked.

const TILE_PX = 240;
// For the views along x, y and z: the axes across and up, and the letters at left, right and top.
const VIEWS = [[1, 2, "PAS"], [0, 2, "LRS"], [0, 1, "LRA"]];

/** `paint` gets a pen that works in millimetres, and one that works in pixels. */
function tilePicture({ view, outline, corner, size }, paint) {
  const canvas = Object.assign(element("canvas"), { width: TILE_PX, height: TILE_PX });
  const pen = canvas.getContext("2d");
  const scale = TILE_PX / size;
  const inMillimetres = () => pen.setTransform(scale, 0, 0, -scale, -corner[0] * scale, TILE_PX + corner[1] * scale);
  paint(pen, inMillimetres, scale);
  inMillimetres();
  Object.assign(pen, { globalAlpha: 1, strokeStyle: "#d55e00", lineWidth: 2 / scale, lineJoin: "round" });
  pen.stroke(new Path2D(outline));
  pen.resetTransform();
  Object.assign(pen, { fillStyle: "#8794a1", font: "18px system-ui, sans-serif" });
  pen.fillText(VIEWS[view][2][0], 4, TILE_PX - 6);
  pen.fillText(VIEWS[view][2][1], TILE_PX - 18, TILE_PX - 6);
  return canvas;
}

function tile({ scan, bundle, picture, title, lines, concern, open }) {
  const controls = markControls(scan, bundle);
  const parts = [picture, element("b", title), ...lines.map((line) => element("p", line)), element("div", controls, "actions")];
  const node = element("div", parts, `tile ${concern ? "concern" : ""} ${marks.of(scan, bundle) || marks.of(scan) ? "marked" : ""}`);
  node.tabIndex = 0;
  node.onclick = ({ target }) => target.matches("input") || open();
  node.onkeydown = (event) => {
    if (event.target.matches("input")) {
      if (["Enter", "Escape"].includes(event.key)) node.focus();
      return;
    }
    const inColumn = [...node.parentElement.children].filter((other) => other.offsetLeft === node.offsetLeft);
    const [above, below] = [-1, 1].map((step) => inColumn[inColumn.indexOf(node) + step]);
    const beside = { ArrowLeft: node.previousSibling, ArrowRight: node.nextSibling, ArrowUp: above, ArrowDown: below }[event.key];
    const action = { b: controls[0].onclick, s: controls[1].onclick, r: () => node.querySelector("input")?.focus(), enter: event.target === node && open }[event.key.toLowerCase()];
    if (hasModifier(event)) return;
    if (beside || action) event.preventDefault();
    if (beside) beside.focus();
    else if (action) action(event);
  };
  return node;
}

/** The keyboard stays on the tile that it was on. */
function drawTiles(id, tiles) {
  const focused = [...byId(id).children].findIndex((node) => node.contains(document.activeElement));
  byId(id).replaceChildren(...tiles);
  tiles[focused]?.focus({ preventScroll: true });
}
