"use strict";
// A person's page. Its state is the menus, which the address mirrors, and `draw` reads nothing else.

const KINDS = { generated: "#f0e442", kept: "#56b4e9", removed: "#d55e00" };
const ON_BLACK = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#ffffff"];
// Both sides of a bundle share a colour. None is the lesion's red, or the white of a picked node.
const BUNDLE_COLOURS = ["#ffb000", "#3fd0c9", "#4d8dff", "#ff7ad9", "#8be04e", "#b48cff", "#fff06a", "#ff8f5e", "#2fae6b", "#9fd8ff", "#d9b38c", "#c95fd0", "#c6d93a"];
const MOST_LINES_IN_OVERVIEW = 1800;
const MOST_LINES_IN_TILE = 50;
const NO_NODE = "none";
const FATES = {
  accepted: "accepted",
  length: "too short or long",
  white_matter: "outside white matter",
  peak_angle: "off the peaks",
  gap: "bridges a gap",
  winding: "loops",
  anatomy: "breaks a rule",
  other_bundle: "left the bundle",
};
const RULES = {
  kept: "kept whole",
  trimmed: "kept, trimmed",
  gap: "crossed a gap",
  corridor: "left the corridor",
  midline: "wrong at the midline",
  ends: "missed an end",
  length: "too short or long",
  direction: "across the fibres",
  core: "beside the core",
};
const UNJUDGED = "n/a";
const ALL_VERDICTS = ["found", "doubtful", UNJUDGED, "absent"];
const verdictOf = (bundle) => (bundle.judged ? (bundle.judged.Verdict ?? UNJUDGED) : "found");
const tagOf = (verdict) => element("span", verdict, `tag ${verdict}`);
const verdictTag = (bundle) => (bundle.judged ? [tagOf(verdictOf(bundle)), ` ${bundle.judged.Reason}`] : ["none given"]);

const chosenScan = () => DATA.scans[byId("scan").selectedIndex];
const imageIn = (scan) => scan.images[chosen("image")];
const bundleOf = (scan) => scan.labelers[chosen("labeler")]?.bundles.find(({ name }) => name === chosen("bundle"));
const kindsAt = (stage) => ({ labelled: ["kept", "removed"], cleaned: ["kept"], filled: ["generated", "kept"] })[stage];
const linesOf = (bundle) => kindsAt(chosen("stage")).flatMap((kind) => unpackLines(bundle.lines[kind]));
const thinned = (lines, most) => lines.filter((_, index) => index % Math.ceil(lines.length / most) === 0);
const isFolded = (bundle) => bundle.thin && verdictOf(bundle) !== "found";
const stateOf = (...menus) => JSON.stringify(menus.map(chosen));

/** Found bundles first and folded ones last, and within each verdict the major ones first. */
function inOrder(bundles) {
  const rank = (bundle) => 8 * isFolded(bundle) + 2 * ALL_VERDICTS.indexOf(verdictOf(bundle)) + !bundle.major;
  return [...bundles].sort((a, b) => rank(a) - rank(b));
}

function choose(choices) {
  for (const [id, value] of Object.entries(choices)) byId(id).value = value;
  draw();
  rememberChoices();
}

function swatch(shade) {
  const node = element("i");
  node.style.background = shade;
  return node;
}

function drawKey(id, layers) {
  byId(id).replaceChildren(...layers.map(({ name, shade }) => element("span", [swatch(shade), name])));
}

const lesionKey = (scan) => (imageIn(scan).lesion ? [element("span", [swatch(LESION_COLOUR), "lesion"])] : []);
const opener = (bundle, label) => button(label, titled(bundle), () => showBundle(draw, { bundle: bundle.name }));

function drawBrain(scan, results) {
  const major = results.bundles.filter((bundle) => bundle.major);
  const present = major.filter((bundle) => verdictOf(bundle) !== "absent" && bundle.counts.labelled);
  const pairOf = ({ name }) => name.replace(/_?[LR]$/, "");
  const pairs = distinct(major.map(pairOf));
  const shadeOf = (bundle) => BUNDLE_COLOURS[pairs.indexOf(pairOf(bundle)) % BUNDLE_COLOURS.length];
  const layers = present.map((bundle) => ({ name: bundle.name, shade: shadeOf(bundle), lines: thinned(linesOf(bundle), MOST_LINES_IN_OVERVIEW / present.length) }));
  byId("brain-title").textContent = `The major bundles of ${scan.name}`;
  byId("brain-key").replaceChildren(...present.map((bundle) => opener(bundle, [swatch(shadeOf(bundle)), bundle.name])), ...lesionKey(scan));
  byId("poor-registration").hidden = !scan.poorlyRegistered;
  const missing = ALL_VERDICTS.slice(1).flatMap((verdict) => {
    const own = major.filter((bundle) => verdictOf(bundle) === verdict);
    return own.length ? [tagOf(verdict), ...own.map((bundle) => opener(bundle, bundle.name))] : [];
  });
  const found = major.filter((bundle) => bundle.judged?.Verdict === "found").length;
  const lead = major.some(({ judged }) => judged) ? `Major bundles found: ${found} of ${major.length}.` : "These results have no verdicts.";
  byId("missing").replaceChildren(element("b", lead), ...missing);

  const anatomy = unpackAnatomy(imageIn(scan));
  const centre = anatomy.lesionCentre ?? OVERVIEW_CUTS_MM;
  showOnAnatomy("brain", stateOf("scan", "image", "labeler", "stage"), { anatomy, layers, centre, side: anatomy.lesionCentre?.[0] ?? -1 });
}

function drawBundle(scan, bundle) {
  const { labelled, cleaned = labelled, filled = cleaned } = bundle.counts;
  const counts = { kept: cleaned, removed: labelled - cleaned, generated: filled - cleaned };
  const layers = kindsAt(chosen("stage")).map((kind) => ({ kind, name: `${whole(counts[kind])} ${kind}`, shade: KINDS[kind], lines: unpackLines(bundle.lines[kind]) }));
  const lines = layers.flatMap((layer) => layer.lines);
  const nodes = split(unpack(bundle.nodes), 3);
  const sampled = layers.map((layer) => `${layer.lines.length} ${layer.kind}`).join(" and ");
  byId("drawn").textContent = lines.length ? `A sample is drawn: ${sampled}.` : "";
  if (!lines.length) layers.splice(0, layers.length, { name: "no streamlines; the line is the atlas's course", shade: ON_BLACK[1], lines: [nodes], radiusMm: 1.2 });
  byId("bundle-title").textContent = `${titled(bundle)} in ${scan.name}`;
  drawKey("key", layers);
  byId("key").append(...lesionKey(scan));

  const node = chosen("node") === NO_NODE ? null : Number(chosen("node"));
  const place = placeOfNode(lines, nodes, node ?? NODES.length / 2, bundle.twoSided);
  if (node !== null) layers.push({ name: `node ${node}`, shade: "#ffffff", lines: place.pieces, radiusMm: 1.1, inFront: true });
  const where = `(${place.centre.map(Math.round).join(", ")}) mm in the template`;
  const how = place.onBundle ? `, in white, lies around ${where}.` : ` has no drawn streamline. The atlas has it at ${where}.`;
  byId("place").textContent = node === null ? "" : `Node ${node}${how}`;
  const view = { anatomy: unpackAnatomy(imageIn(scan)), layers, centre: place.centre, side: nodes[NODES.length / 2][0], crosshair: node !== null, subject: bundle.name };
  showOnAnatomy("sides", stateOf("scan", "image", "labeler", "stage", "bundle", "node"), view);
}

function drawEvidence(bundle) {
  const { labelled } = bundle.counts;
  const origin = `. Of its ${whole(labelled)} labelled streamlines, ${whole(bundle.tracked)} were tracked in its corridor. The verdict counts only those of its own trial.`;
  byId("verdict").replaceChildren(...(bundle.judged ? [...verdictTag(bundle), bundle.tracked ? origin : ""] : []));
  if (shown("embedding", bundle.embedding)) {
    const [x, y, kept] = bundle.embedding.map(unpack);
    byId("dots").textContent = x.length < bundle.embedded ? `${whole(x.length)} of its ${whole(bundle.embedded)}` : `each of its ${whole(x.length)}`;
    const traces = ["kept", "removed"].map((kind) => {
      const own = (_, index) => kept[index] > 0.5 === (kind === "kept");
      const marker = kind === "kept" ? { color: COLOURS[0], size: 5 } : { color: KINDS.removed, size: 8, symbol: "x" };
      return { mode: "markers", name: kind, x: x.filter(own), y: y.filter(own), marker, hoverinfo: "skip" };
    });
    drawChart("embedding", traces, "First dimension (arbitrary units)", "Second dimension", { showlegend: true });
  }
  if (shown("candidates", bundle.candidates)) drawFates("candidates", bundle.candidates, FATES, "Candidates (count)");
  const removed = bundle.judged?.Removed ?? {};
  const fates = { ...removed, kept: labelled - bundle.tracked - removed.trimmed };
  if (shown("rules", Object.values(fates).some((count) => count > 0))) drawFates("rules", fates, RULES, "Whole-brain streamlines (count)");
}

function drawFates(id, counts, names, title) {
  const fates = Object.keys(names).filter((fate) => fate in counts);
  const marker = { color: fates.map((fate) => (["accepted", "kept", "trimmed"].includes(fate) ? COLOURS[0] : "#9aa5b1")) };
  const trace = { type: "bar", orientation: "h", x: fates.map((fate) => counts[fate]), y: fates.map((fate) => names[fate]), marker };
  drawChart(id, [trace], { title, exponentformat: "none" }, { title: "", autorange: "reversed" });
}

const scansWithBundle = () => DATA.scans.filter((each) => bundleOf(each) && chosen("stage") in bundleOf(each).counts);

function drawRepeats(scan) {
  const repeats = scansWithBundle();
  const layers = repeats.map((each, index) => ({
    name: each.name,
    shade: ON_BLACK[index % ON_BLACK.length],
    lines: linesOf(bundleOf(each)),
  }));
  const points = layers.flatMap(({ lines }) => lines.flat());
  drawKey("repeat-key", shown("repeats", repeats.length > 1 && points.length) ? layers : []);
  if (repeats.length > 1 && points.length) drawSlices("repeats", { anatomy: unpackAnatomy(imageIn(scan)), layers, centre: middleOf(points) });
}

/** The 95% band around a profile, with an outline for each unbroken stretch. */
function errorBand(y, logErrors, shade) {
  const has = (node) => Number.isFinite(y[node]) && Number.isFinite(logErrors[node]);
  const ends = NODES.filter((node) => has(node) && !has(node + 1));
  return NODES.filter((node) => has(node) && !has(node - 1)).map((first, index) => {
    const x = NODES.slice(first, ends[index] + 1);
    const edge = (sign) => x.map((node) => y[node] + sign * 1.96 * Math.exp(logErrors[node]));
    const outline = { x: [...x, ...[...x].reverse()], y: [...edge(-1), ...edge(1).reverse()] };
    return { ...outline, mode: "none", fill: "toself", fillcolor: `${shade}30`, name: "± 1.96 standard errors", showlegend: !index, legendgroup: "band", legendrank: 1001, hoverinfo: "skip" };
  });
}

function drawProfile(scan, bundle) {
  const traces = scansWithBundle().flatMap((each, index) => {
    const { stages, scalars } = each.labelers[chosen("labeler")];
    const [y, logErrors] = [bundleOf(each).profiles, bundleOf(each).errors].map((byScalar) => {
      const packed = byScalar?.[scalars.indexOf(chosen("scalar"))];
      return packed ? split(unpack(packed), NODES.length)[stages.indexOf(chosen("stage"))] : [];
    });
    if (y.every((value) => value === null)) return [];
    const line = { mode: "lines", name: plain(each.name), x: NODES, y, yhoverformat: ".3g", line: { color: colour(index), width: each === scan ? 3 : 1.3 } };
    return [line, ...(each === scan ? errorBand(y, logErrors, colour(index)) : [])];
  });
  byId("band-note").hidden = !traces.some(({ fill }) => fill);
  if (!shown("profile", traces.length)) return;
  const stage = scan.labelers[chosen("labeler")].stages.indexOf(chosen("stage"));
  const shares = bundle.inLesion ? split(unpack(bundle.inLesion), NODES.length)[stage] : [];
  const shapes = NODES.filter((node) => shares[node] >= 0.05).map((node) => ({
    type: "rect", x0: node - 0.5, x1: node + 0.5, yref: "paper", y0: 0, y1: 1, layer: "below",
    line: { width: 0 }, fillcolor: KINDS.removed, opacity: 0.1 + 0.3 * shares[node],
  }));
  if (shapes.length) traces.push({ mode: "markers", name: "in the lesion", x: [null], y: [null], marker: { symbol: "square", size: 12, color: KINDS.removed, opacity: 0.4 } });
  const node = Number(chosen("node"));
  if (chosen("node") !== NO_NODE) shapes.push({ type: "line", x0: node, x1: node, yref: "paper", y0: 0, y1: 1, line: { width: 2, dash: "dot" } });
  const layout = { showlegend: true, shapes, hovermode: "x unified", dragmode: false };
  drawChart("profile", traces, nodeAxis(bundle), scalarTitle(chosen("scalar")), layout);
  byId("profile").removeAllListeners("plotly_click");
  byId("profile").on("plotly_click", ({ points }) => choose({ node: points[0].x }));
}

function drawLesion(scan, results, named) {
  const own = rows(results.lesion).filter(({ stage }) => stage === chosen("stage"));
  byId("lesion").hidden = !own.length;
  document.querySelectorAll("figure.lesion").forEach((figure, index) => (figure.hidden = DATA.scans[index] !== scan));
  const met = own.filter((row) => row.disconnection > 0 || row.lesion_overlap > 0).sort((a, b) => b.disconnection - a.disconnection);
  if (!shown("disconnection", met.length)) return;
  const percent = (share) => fixed(100 * share, 1);
  const columns = [
    ["Bundle", (row) => titled(named.get(row.bundle))],
    ["Disconnection (%)", (row) => row.disconnection, percent],
    ["Overlap (%)", (row) => row.lesion_overlap, percent],
    ["Verdict", (row) => verdictOf(named.get(row.bundle)), (verdict) => [tagOf(verdict)]],
  ];
  drawTable("disconnection", columns, met, ({ bundle }) => showBundle(draw, { bundle }));
}

function drawPlausibility(scan, results) {
  const [subsets, lengths] = [rows(scan.subsets), rows(scan.lengths)];
  byId("plausibility").hidden = !lengths.length;
  if (!lengths.length) return;
  if (shown("subsets", subsets.length)) {
    const traces = distinct(scan.subsets.subset_size).map((size) => {
      const own = subsets.filter((row) => row.subset_size === size);
      return { type: "bar", name: `subsets of ${whole(size)}`, x: own.map((row) => 100 * row.acceptance), y: own.map((row) => 100 * row.share) };
    });
    drawChart("subsets", traces, "Acceptance rate (%)", "Streamlines (%)", { showlegend: true });
  }
  const trace = { x: lengths.map((row) => row.length_from_mm + 10), y: lengths.map((row) => 100 * row.acceptance) };
  drawChart("lengths", [trace], "Length (mm)", { title: "Mean acceptance (%)", rangemode: "tozero" });
  const columns = [
    ["Bundle", (row) => row.bundle],
    ["Before the filter", (row) => row.streamline_count, whole],
    ["Removed", (row) => row.rejected_count, whole],
    ["Mean acceptance", (row) => row.acceptance, (value) => fixed(value)],
  ];
  drawTable("acceptance", columns, rows(results.acceptance));
}

const resultsOf = (scan) => scan.labelers[chosen("labeler")] ?? Object.values(scan.labelers)[0];
const countOf = (scan, verdict) => resultsOf(scan).bundles.filter((bundle) => bundle.judged && verdictOf(bundle) === verdict && !isFolded(bundle)).length;

function drawSummaries(scan) {
  const most = Math.max(...DATA.scans.map((each) => countOf(each, "found")));
  const summaries = DATA.scans.map((each) => {
    const [found, doubtful, unjudged, absent] = ALL_VERDICTS.map((verdict) => countOf(each, verdict));
    const folded = resultsOf(each).bundles.filter(isFolded).length;
    const isPoor = !each.usable || found < 0.7 * most || found < 0.2 * (found + doubtful + absent);
    const counts = found + doubtful + unjudged + absent ? `${found} found, ${doubtful} doubtful, ${absent} absent${unjudged ? `, ${unjudged} not judged` : ""}${folded ? `, ${folded} too thin` : ""}` : "no verdicts";
    const text = `${each.name}: ${counts}${each.usable ? "" : ", unusable"}`;
    return Object.assign(button(text, "Show this scan", () => choose({ scan: each.name }), each === scan), { className: `summary ${isPoor ? "poor" : ""}` });
  });
  byId("summaries").replaceChildren(...summaries);
  document.querySelectorAll(".checks").forEach((checks, index) => (checks.hidden = DATA.scans[index] !== scan));
}

function drawGlance(scan) {
  const only = chosen("verdicts");
  const bundles = inOrder(resultsOf(scan).bundles).filter((bundle) => only === "all" || (bundle.judged && verdictOf(bundle) === only));
  const tileOf = (bundle) => {
    const [across, up] = VIEWS[bundle.frame.view];
    const paint = (pen, inMillimetres, scale) => {
      inMillimetres();
      Object.assign(pen, { strokeStyle: COLOURS[0], lineWidth: 1.5 / scale, globalAlpha: 0.55 });
      for (const line of thinned(linesOf(bundle), MOST_LINES_IN_TILE)) {
        pen.beginPath();
        for (const point of line) pen.lineTo(point[across], point[up]);
        pen.stroke();
      }
    };
    const verdict = bundle.judged ? [tagOf(verdictOf(bundle)), " "] : [];
    const lines = [[...verdict, bundle.alias ? bundle.name : ""]];
    const open = () => showBundle(draw, { bundle: bundle.name });
    const picture = ((bundle.pictures ??= {})[chosen("stage")] ??= tilePicture(bundle.frame, paint));
    const node = tile({ scan: scan.id, bundle: bundle.name, picture, title: bundle.alias ?? bundle.name, lines, open });
    return Object.assign(node, { title: bundle.judged?.Reason ?? "" });
  };
  const [folded, others] = [bundles.filter(isFolded), bundles.filter((bundle) => !isFolded(bundle))];
  drawTiles("glance", others.map(tileOf));
  if (!others.length) byId("glance").append(`No ${folded.length ? "other " : ""}bundle is ${only}.`);
  drawTiles("thin-glance", byId("thin").open ? folded.map(tileOf) : []);
  byId("thin").hidden = !folded.length;
  byId("thin").firstChild.textContent = `Not found, and too thin for most scans: ${folded.length}`;
}

function drawMarked() {
  const [scan, bundle] = [chosenScan(), chosen("bundle")];
  const [own, ofScan] = [marks.of(scan.id, bundle), marks.of(scan.id)];
  byId("bundle-mark").replaceChildren(
    own || ofScan ? `Marked: ${(own ?? ofScan).reason}` : "",
    button("Bad bundle", "Mark this bundle in this scan", () => marks.toggle(scan.id, bundle), Boolean(own)),
    button("Bad scan", "Mark the whole scan", () => marks.toggle(scan.id), Boolean(ofScan)),
  );
  drawGlance(scan);
}

/** This page knows no other people, so the study's page must judge a file that lacks this one. */
function vetMarks(loaded) {
  const person = DATA.scans[0].id.participant_id;
  if (!loaded.some((mark) => mark.participant_id.split(":").pop() === person)) throw new Error(`it has no mark for ${person}, so load it on the study's page`);
  return loaded;
}

/** Plotly keeps a chart's width when a neighbour comes or goes. */
function fitCharts() {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    if (chart.clientWidth && Math.abs(chart.querySelector(".main-svg").clientWidth - chart.clientWidth) > 1) Plotly.relayout(chart, { autosize: true });
  }
}

function draw() {
  const [poorest] = [...DATA.scans].sort((a, b) => a.usable - b.usable || countOf(a, "found") - countOf(b, "found"));
  offer("scan", DATA.scans.map(({ name }) => name), poorest.name);
  offer("verdicts", ["all", ...ALL_VERDICTS]);
  const scan = chosenScan();
  offer("labeler", Object.keys(scan.labelers));
  offer("image", Object.keys(scan.images));
  for (const id of ["labeler", "image"]) byId(id).parentElement.hidden = byId(id).length < 2;
  const results = scan.labelers[chosen("labeler")];
  const named = new Map(results.bundles.map((bundle) => [bundle.name, bundle]));
  const familiar = ["AF_L", ...inOrder(results.bundles).map(({ name }) => name)].find((name) => named.get(name)?.counts.labelled);
  offer("stage", results.stages, "cleaned");
  const foldedLast = [...results.bundles].sort((a, b) => isFolded(a) - isFolded(b));
  offer("bundle", foldedLast.map(({ name }) => name), familiar, (name) => titled(named.get(name)));
  offer("scalar", results.scalars, "fa");
  offer("node", [NO_NODE, ...NODES.map(String)]);

  document.querySelectorAll(".registration").forEach((figure, index) => (figure.hidden = DATA.scans[index] !== scan));
  const backdrop = `Behind them is this scan's own ${chosen("image")}; both were moved into the template's space. ${viewerHelp()}`;
  document.querySelectorAll(".backdrop").forEach((note) => (note.textContent = backdrop));
  byId("study-link").hash = new URLSearchParams(["labeler", "stage", "bundle", "scalar"].map((id) => [id, chosen(id)]));
  drawSummaries(scan);
  drawBrain(scan, results);
  drawBundle(scan, bundleOf(scan));
  drawProfile(scan, bundleOf(scan));
  drawEvidence(bundleOf(scan));
  drawRepeats(scan);
  drawMarked();
  drawLesion(scan, results, named);
  drawCorrection(scan);
  drawPlausibility(scan, results);
  const stages = results.stages.map((stage) => [`${stage[0].toUpperCase()}${stage.slice(1)}`, (bundle) => bundle.counts[stage], whole]);
  const judged = [
    ["Tracked in its corridor", (bundle) => bundle.tracked, whole],
    ["Verdict", (bundle) => bundle.judged && verdictOf(bundle), (_, bundle) => verdictTag(bundle)],
  ];
  drawTable("counts", [["Bundle", titled], ...stages, ...judged], inOrder(results.bundles), ({ name }) => showBundle(draw, { bundle: name }));
  fitCharts();
}

if (DATA.scans.length) {
  marks.vet = vetMarks;
  byId("thin").ontoggle = drawMarked;
  startMarks(drawMarked);
  start(draw);
  // A link to a bundle leads to it. A reload or Back returns to where the reader was.
  if (ASKED.has("bundle") && performance.getEntriesByType("navigation")[0]?.type === "navigate") showBundle(draw, {});
}
