"use strict";
// A scan's image, and flat slices of it under streamlines, which need no WebGL.

const LESION_COLOUR = "#ff2a2a";
const OVERVIEW_CUTS_MM = [-34, -20, 8]; // through the long bundles of one side, and both internal capsules
const SLICE_PX = 720;
const FIELD_MM = 200;

const rgbOf = (shade) => [1, 3, 5].map((at) => parseInt(shade.slice(at, at + 2), 16));
const squaredGap = (a, b) => (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2;

/** The one of these points that is nearest to their median, which itself may lie between them. */
function middleOf(points) {
  const middle = [0, 1, 2].map((axis) => median(points.map((point) => point[axis])));
  return points.reduce((best, point) => (squaredGap(point, middle) < squaredGap(best, middle) ? point : best));
}

/** From `pack_anatomy`. The same object comes back each time. */
function unpackAnatomy(packed) {
  if (packed.unpacked) return packed.unpacked;
  const inflate = (text) => text && niivue.unzlibSync(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)));
  const { shape, voxelMm, origin } = packed;
  const strides = [1, shape[0], shape[0] * shape[1]];
  const lesion = inflate(packed.lesion);
  const inLesion = [];
  lesion?.forEach((inside, voxel) => {
    if (inside) inLesion.push(strides.map((stride, axis) => origin[axis] + voxelMm[axis] * (Math.floor(voxel / stride) % shape[axis])));
  });
  packed.unpacked = { ...packed, strides, greys: inflate(packed.greys), lesion, lesionCentre: inLesion.length ? middleOf(inLesion) : null };
  return packed.unpacked;
}

/** A pixel for each voxel of the slice across the axis `view`. Dim, so that streamlines stand out. */
function slicePicture({ shape, strides, voxelMm, origin, white, greys, lesion }, view, cutMm) {
  const [across, up] = VIEWS[view];
  const cut = Math.min(Math.max(Math.round((cutMm - origin[view]) / voxelMm[view]), 0), shape[view] - 1);
  const pixels = new ImageData(shape[across], shape[up]);
  const red = rgbOf(LESION_COLOUR);
  for (let row = 0; row < shape[up]; row++) {
    for (let place = 0; place < shape[across]; place++) {
      const voxel = cut * strides[view] + place * strides[across] + (shape[up] - 1 - row) * strides[up];
      const grey = (170 * greys[voxel]) / white;
      pixels.data.set([...red.map((part) => (lesion?.[voxel] ? (grey + part) / 2 : grey)), 255], 4 * (row * shape[across] + place));
    }
  }
  const canvas = Object.assign(element("canvas"), { width: pixels.width, height: pixels.height });
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

/** Whole streamlines, seen from three sides, over the slices through `centre`. */
function drawSlices(id, { anatomy, layers, centre, crosshair }) {
  const low = anatomy.origin.map((start, axis) => start - anatomy.voxelMm[axis] / 2);
  const high = low.map((start, axis) => start + anatomy.voxelMm[axis] * anatomy.shape[axis]);
  const scale = SLICE_PX / FIELD_MM;
  const offset = (point, axis) => scale * (point[axis] - (low[axis] + high[axis]) / 2);
  const canvases = VIEWS.map(([across, up, letters], view) => {
    const canvas = Object.assign(element("canvas"), { width: SLICE_PX, height: SLICE_PX });
    const pen = canvas.getContext("2d", { willReadFrequently: true }); // thin lines are quicker on the CPU
    const place = (point) => [SLICE_PX / 2 + offset(point, across), SLICE_PX / 2 - offset(point, up)];
    const stroke = (line, { shade, radiusMm }) => {
      Object.assign(pen, { strokeStyle: shade, lineWidth: radiusMm ? 2 * radiusMm * scale : 1.6 });
      pen.beginPath();
      for (const point of line) pen.lineTo(...place(point));
      pen.stroke();
    };
    const [[left, bottom], [right, top]] = [place(low), place(high)];
    pen.drawImage(slicePicture(anatomy, view, centre[view]), left, top, right - left, bottom - top);
    Object.assign(pen, { fillStyle: "#fff", font: "26px system-ui, sans-serif", textAlign: "center", lineCap: "round" });
    [[20, SLICE_PX / 2], [SLICE_PX - 20, SLICE_PX / 2], [SLICE_PX / 2, 28]].forEach((at, i) => pen.fillText(letters[i], ...at));
    pen.fillRect(30, SLICE_PX - 24, 20 * scale, 3);
    pen.fillText("20 mm", 30 + 10 * scale, SLICE_PX - 34);
    pen.globalAlpha = 0.65;
    // Layers take turns, so that none hides the others.
    const behind = layers.filter(({ inFront }) => !inFront);
    for (let turn = 0; behind.some(({ lines }) => turn < lines.length); turn++) {
      for (const layer of behind) stroke(layer.lines[turn] ?? [], layer);
    }
    for (const layer of layers.filter(({ inFront }) => inFront)) layer.lines.forEach((line) => stroke(line, layer));
    if (crosshair) {
      const [x, y] = place(centre);
      pen.fillRect(x - 1, 0, 2, SLICE_PX);
      pen.fillRect(0, y - 1, SLICE_PX, 2);
    }
    return canvas;
  });
  byId(id).replaceChildren(...canvases);
}
