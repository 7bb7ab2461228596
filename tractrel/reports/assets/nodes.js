"use strict";
// Where a node of a profile lies in a scan's own streamlines.

const NODE_STEP_MM = 0.5;

function nearestNode(point, nodes) {
  let [nearest, least] = [0, Infinity];
  nodes.forEach((node, index) => {
    const gap = squaredGap(point, node);
    if (gap < least) [nearest, least] = [index, gap];
  });
  return nearest;
}

/**
 * A short piece of each line where it passes the node, and a point in their midst. Points go to
 * the nearest of the atlas's `nodes`, as for the profile, whose borders are just a little smoother.
 * A bundle that is `twoSided` has each node on both sides.
 */
function placeOfNode(lines, nodes, node, twoSided) {
  const onOneSide = ([x, y, z]) => [twoSided ? Math.abs(x) : x, y, z];
  const pieces = lines.flatMap((line) => {
    const ends = line.map((point) => nearestNode(onOneSide(point), nodes));
    return line.slice(1).flatMap((to, index) => {
      if ((ends[index] - node) * (ends[index + 1] - node) > 0) return [];
      const from = line[index];
      const steps = Math.ceil(Math.sqrt(squaredGap(from, to)) / NODE_STEP_MM) || 1;
      const inside = Array.from({ length: steps + 1 }, (_, step) => step).filter((step) => nearestNode(onOneSide(between(from, to, step / steps)), nodes) === node);
      return inside.length ? [[inside[0] - 1, inside.at(-1) + 1].map((step) => between(from, to, step / steps))] : [];
    });
  });
  if (!pieces.length) return { pieces, centre: nodes[node], onBundle: false };
  return { pieces, centre: middleOf(pieces.map(([from, to]) => between(from, to, 0.5))), onBundle: true };
}
