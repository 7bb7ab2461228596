"use strict";
// A scan's image in the template's space, and its slices.

const LESION_COLOUR = "#ff2a2a";
const BRIGHTEST_GREY = 190; // dim, so that streamlines stand out

const rgbOf = (shade) => [1, 3, 5].map((at) => parseInt(shade.slice(at, at + 2), 16));
const squaredGap = (a, b) => (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2;
const between = (from, to, share) => from.map((value, axis) => value + share * (to[axis] - value));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** The one of these points that is nearest to their median, which itself may lie between them. */
function middleOf(points) {
  const middle = [0, 1, 2].map((axis) => median(points.map((point) => point[axis])));
  return points.reduce((best, point) => (squaredGap(point, middle) < squaredGap(best, middle) ? point : best));
}

async function inflate(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** From `pack_anatomy`. `low` and `high` are the image's corners in mm. */
async function unpackAnatomy(packed) {
  const { shape, voxelMm, origin } = packed;
  const strides = [1, shape[0], shape[0] * shape[1]];
  const lesion = packed.lesion && (await inflate(packed.lesion));
  const inLesion = [];
  lesion?.forEach((inside, voxel) => {
    if (inside) inLesion.push(strides.map((stride, axis) => origin[axis] + voxelMm[axis] * (Math.floor(voxel / stride) % shape[axis])));
  });
  const [low, high] = [0, 1].map((end) => origin.map((start, axis) => start + voxelMm[axis] * (end * shape[axis] - 0.5)));
  return { ...packed, strides, low, high, greys: await inflate(packed.greys), lesion, lesionCentre: inLesion.length ? middleOf(inLesion) : null };
}

/** Rows of what `value` makes of each voxel and its place, in the slice across `axis`, from the bottom up. */
function sliceRows({ shape, strides, voxelMm, origin }, axis, cutMm, value) {
  const [across, up] = VIEWS[axis];
  const cut = clamp(Math.round((cutMm - origin[axis]) / voxelMm[axis]), 0, shape[axis] - 1);
  return Array.from({ length: shape[up] }, (_, row) => Array.from({ length: shape[across] }, (_, place) => {
    const indices = { [axis]: cut, [across]: place, [up]: row };
    return value(cut * strides[axis] + place * strides[across] + row * strides[up], (own) => origin[own] + voxelMm[own] * indices[own]);
  }));
}

/** A pixel for each voxel, with the bottom row first. */
function slicePicture(anatomy, axis, cutMm) {
  const red = rgbOf(LESION_COLOUR);
  const colours = sliceRows(anatomy, axis, cutMm, (voxel) => {
    const grey = (BRIGHTEST_GREY * anatomy.greys[voxel]) / anatomy.white;
    return [...red.map((part) => (anatomy.lesion?.[voxel] ? (grey + part) / 2 : grey)), 255];
  });
  const canvas = Object.assign(element("canvas"), { width: colours[0].length, height: colours.length });
  canvas.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(colours.flat(2)), canvas.width), 0, 0);
  return canvas;
}

/** A slice for the turnable view. It is clear outside the brain, and streamlines show through the rest. */
function sliceSurface(anatomy, axis, cutMm) {
  const [x, y, z] = [0, 1, 2].map((own) => sliceRows(anatomy, axis, cutMm, (_, mm) => mm(own)));
  const surfacecolor = sliceRows(anatomy, axis, cutMm, (voxel) => (anatomy.lesion?.[voxel] ? 1 : (0.8 * anatomy.greys[voxel]) / anatomy.white));
  return {
    ...{ type: "surface", x, y, z, surfacecolor, cmin: 0, cmax: 1, showscale: false, hoverinfo: "skip" },
    colorscale: [[0, "#000"], [0.8, "#bebebe"], [1, LESION_COLOUR]],
    opacityscale: [[0, 0], [0.3, 0.2], [0.8, 0.4], [1, 0.8]],
    lighting: { ambient: 1, diffuse: 0, specular: 0 },
  };
}
