"use strict";
// The chosen bundle's profile in each of a person's scans, and the value at the picked node.

const SHADINGS = [
  { field: "inLesion", name: "in the lesion", least: 0.05, shade: KINDS.removed },
  { field: "inFluid", name: "partly fluid", least: 0.1, shade: "#777777" },
];

/** One value for each node, at the chosen stage. None if the scan lacks them. */
function atStage(scan, packed) {
  return packed ? split(unpack(packed), NODES.length)[resultsOf(scan).stages.indexOf(chosen("stage"))] : [];
}

function profileOf(scan) {
  const { profiles, errors } = bundleOf(scan);
  const [y, logErrors] = [profiles, errors].map((byScalar) => atStage(scan, byScalar?.[resultsOf(scan).scalars.indexOf(chosen("scalar"))]));
  return { y, se: logErrors.map((value) => (value === null ? null : Math.exp(value))), isMeasured: y.some(Number.isFinite) };
}

/** The 95% band around a profile, with an outline for each unbroken stretch. */
function errorBand({ y, se }, shade) {
  const stretches = runsOf(NODES.filter((node) => Number.isFinite(y[node]) && Number.isFinite(se[node])));
  return stretches.map(([first, last], index) => {
    const x = NODES.slice(first, last + 1);
    const edge = (sign) => x.map((node) => y[node] + sign * 1.96 * se[node]);
    const outline = { x: [...x, ...[...x].reverse()], y: [...edge(-1), ...edge(1).reverse()] };
    return { ...outline, mode: "none", fill: "toself", fillcolor: `${shade}30`, name: "± 1.96 standard errors", showlegend: !index, legendgroup: "band", legendrank: 1001, hoverinfo: "skip" };
  });
}

/** Tints the nodes that have a share of lesion or of fluid, and gives that tint its key. */
function shading(scan, { field, name, least, shade }) {
  const shares = atStage(scan, bundleOf(scan)[field]);
  const shapes = NODES.filter((node) => shares[node] >= least).map((node) => ({
    type: "rect", x0: node - 0.5, x1: node + 0.5, yref: "paper", y0: 0, y1: 1, layer: "below",
    line: { width: 0 }, fillcolor: shade, opacity: 0.1 + 0.3 * shares[node],
  }));
  const key = { mode: "markers", name, x: [null], y: [null], legendrank: 1002, marker: { symbol: "square", size: 12, color: shade, opacity: 0.4 } };
  return { shapes, keys: shapes.length ? [key] : [] };
}

function nodeValue(scan, { y, se }, node) {
  if (!Number.isFinite(y[node])) return "It is not measured.";
  const fluid = atStage(scan, bundleOf(scan).inFluid)[node];
  const error = Number.isFinite(se[node]) ? `, with a standard error of ${se[node].toPrecision(2)}` : "";
  return `Its ${chosen("scalar").toUpperCase()} is ${precise(y[node])}${error}.${fluid >= 0.005 ? ` ${whole(100 * fluid)}% of it is fluid.` : ""}`;
}

/** Why there is no profile, or why the group level will not use all of it. */
function profileCaveat(scan, bundle, isMeasured) {
  if (!resultsOf(scan).scalars.length) return ["Not measured, since the scan has no scalar map."];
  if (!isMeasured) return [`Not measured in ${scan.name}${verdictOf(bundle) === "absent" ? ", since the bundle is absent" : ""}.`];
  const concerns = (part) => ["scalar", "bundle", "labeler"].every((menu) => part[menu] === null || part[menu] === chosen(menu));
  const parts = scan.checks.flatMap(({ parts }) => parts).filter(concerns);
  if (!parts.length) return [];
  return [`The group level leaves out ${parts.every(({ nodes }) => nodes.length) ? "part of " : ""}this profile. `, linkTo("See why.", "fitness")];
}

function drawProfile(scan, bundle) {
  const [own, node] = [profileOf(scan), chosenNode()];
  byId("value").textContent = node === null ? "" : nodeValue(scan, own, node);
  byId("profile-caveat").replaceChildren(...profileCaveat(scan, bundle, own.isMeasured));
  byId("band-note").hidden = !own.se.some(Number.isFinite);
  if (!shown("profile", own.isMeasured)) return;
  const traces = scansWithBundle().flatMap((each) => {
    const [{ y, isMeasured }, shade] = [profileOf(each), colour(DATA.scans.indexOf(each))];
    const line = { mode: "lines", name: plain(each.name), x: NODES, y, yhoverformat: ".3g", line: { color: shade, width: each === scan ? 3 : 1.3 } };
    return isMeasured ? [line, ...(each === scan ? errorBand(own, shade) : [])] : [];
  });
  const shadings = SHADINGS.map((kind) => shading(scan, kind));
  const picked = node === null ? [] : [{ type: "line", x0: node, x1: node, yref: "paper", y0: 0, y1: 1, line: { width: 2, dash: "dot" } }];
  const layout = { showlegend: true, shapes: [...shadings.flatMap(({ shapes }) => shapes), ...picked], hovermode: "x unified", dragmode: false };
  const holds = heldBy(scan, "bundle", "scalar", "labeler", "stage");
  drawChart("profile", holds, [...traces, ...shadings.flatMap(({ keys }) => keys)], nodeAxis(bundle), scalarTitle(chosen("scalar")), layout);
  byId("profile").removeAllListeners("plotly_click");
  byId("profile").on("plotly_click", ({ points }) => choose({ node: points[0].x }));
}
