"use strict";
// One slice of a scan's image, under the streamlines that pass near it. It needs no WebGL.

const SLICE_PX_PER_MM = 3.2;
const SLICE_HEIGHT_MM = 215;
const SLICE_WIDTHS_MM = [200, 165, 165]; // of the slices across x, y and z
const BRAIN_CENTRE_MM = [0, -18, 8];
const LETTER_PX = 32;
const SIDE_LETTERS_AT = 0.14; // of the height, from the top

/**
 * Where millimetres lie on the slice across `axis`. The person's left is on the left, and a slice
 * from the side faces as the turnable view does at first. Zooming closes in on `focus`.
 */
function sliceFrame(axis, { focus, zoom, fromRight }) {
  const [across, up, letters] = VIEWS[axis];
  const [width, height] = [SLICE_WIDTHS_MM[axis], SLICE_HEIGHT_MM].map((mm) => mm * SLICE_PX_PER_MM);
  const centre = between(focus, BRAIN_CENTRE_MM, 1 / zoom ** 2);
  const [scale, sign] = [SLICE_PX_PER_MM * zoom, axis || fromRight ? 1 : -1];
  const toPixels = new DOMMatrix([sign * scale, 0, 0, -scale, width / 2 - sign * scale * centre[across], height / 2 + scale * centre[up]]);
  return { width, height, scale, toPixels, letters: sign > 0 ? letters : letters[1] + letters[0] + letters[2] };
}

/** Adds to the pen's path the parts of a line that lie between two heights along `axis`. */
function traceWithin(pen, line, axis, low, high) {
  const [across, up] = VIEWS[axis];
  for (let end = 1; end < line.length; end++) {
    const [from, to] = [line[end - 1], line[end]];
    if (Math.max(from[axis], to[axis]) < low || Math.min(from[axis], to[axis]) > high) continue;
    const rise = to[axis] - from[axis];
    const shares = rise ? [low, high].map((mm) => clamp((mm - from[axis]) / rise, 0, 1)) : [0, 1];
    const [first, last] = shares.map((share) => between(from, to, share));
    pen.moveTo(first[across], first[up]);
    pen.lineTo(last[across], last[up]);
  }
}

function paintLayers(pen, layers, axis, cutMm, slabMm, scale) {
  const stroke = (line, { shade, widthMm }) => {
    Object.assign(pen, { strokeStyle: shade, lineWidth: widthMm ?? 2 / scale });
    pen.beginPath();
    traceWithin(pen, line, axis, cutMm - slabMm, cutMm + slabMm);
    pen.stroke();
  };
  Object.assign(pen, { globalAlpha: 0.75, lineCap: "round" });
  // Layers take turns, so that none hides the others.
  const behind = layers.filter(({ inFront }) => !inFront);
  for (let turn = 0; behind.some(({ lines }) => turn < lines.length); turn++) {
    for (const layer of behind) stroke(layer.lines[turn] ?? [], layer);
  }
  for (const layer of layers.filter(({ inFront }) => inFront)) layer.lines.forEach((line) => stroke(line, layer));
}

/** Each has a black edge, so that it can be read over a zoomed brain. */
function paintLetters(pen, { width, height, scale, letters }, corner) {
  pen.resetTransform();
  Object.assign(pen, { globalAlpha: 1, fillStyle: "#fff", strokeStyle: "#000", lineWidth: 6, lineJoin: "round", textBaseline: "middle" });
  const write = (text, textAlign, x, y) => {
    Object.assign(pen, { textAlign, font: `${text.length > 1 ? "" : "bold"} ${LETTER_PX}px system-ui, sans-serif` });
    pen.strokeText(text, x, y);
    pen.fillText(text, x, y);
  };
  // Where the brain is narrow, and well inside the edge, so that none seems to be the next slice's.
  write(letters[0], "left", LETTER_PX, SIDE_LETTERS_AT * height);
  write(letters[1], "right", width - LETTER_PX, SIDE_LETTERS_AT * height);
  write(letters[2], "center", width / 2, LETTER_PX);
  write(corner, "right", width - 12, height - LETTER_PX);
  pen.fillRect(12, height - 14, 20 * scale, 3);
  write("20 mm", "left", 12, height - 14 - LETTER_PX / 1.5);
}

/** `camera` is what the reader can change: where the slices are cut, and the zoom. */
function paintSlice(canvas, axis, { anatomy, layers, slabMm, crosshair }, camera) {
  const [across, up] = VIEWS[axis];
  const { cut } = camera;
  const frame = sliceFrame(axis, camera);
  Object.assign(canvas, { width: frame.width, height: frame.height });
  const pen = canvas.getContext("2d", { willReadFrequently: true }); // thin lines are quicker on the CPU
  pen.fillRect(0, 0, frame.width, frame.height);
  pen.setTransform(frame.toPixels);
  const { low, high } = anatomy;
  pen.drawImage(slicePicture(anatomy, axis, cut[axis]), low[across], low[up], high[across] - low[across], high[up] - low[up]);
  paintLayers(pen, layers, axis, cut[axis], slabMm, frame.scale);
  if (crosshair) {
    Object.assign(pen, { globalAlpha: 0.6, fillStyle: "#fff" });
    const thickness = 1.5 / frame.scale;
    pen.fillRect(cut[across] - thickness / 2, low[up], thickness, high[up] - low[up]);
    pen.fillRect(low[across], cut[up] - thickness / 2, high[across] - low[across], thickness);
  }
  const side = ["cut on L", "midline", "cut on R"][Math.sign(Math.round(cut[0])) + 1];
  paintLetters(pen, frame, axis ? "" : side);
}
