"use strict";
// A person's page. Its state is the menus, and `draw` reads nothing else.

const ON_BLACK = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#ffffff"];
// Both sides of a bundle share a colour. None is the lesion's red, or the white of a picked node.
const BUNDLE_COLOURS = ["#ffb000", "#3fd0c9", "#4d8dff", "#ff7ad9", "#8be04e", "#b48cff", "#fff06a", "#ff8f5e", "#2fae6b", "#9fd8ff", "#d9b38c", "#c95fd0", "#c6d93a"];
const MOST_LINES_IN_OVERVIEW = 1800;
const MOST_LINES_IN_TILE = 50;
const OVERVIEW_CUTS_MM = [-34, -20, 8]; // through the long bundles of one side, and both internal capsules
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

function swatch(shade) {
  const node = element("i");
  node.style.background = shade;
  return node;
}

function drawKey(id, layers) {
  byId(id).replaceChildren(...layers.map(({ name, shade }) => element("span", [swatch(shade), name])));
}

const lesionKey = (scan) => (imageIn(scan).lesion ? [element("span", [swatch(LESION_COLOUR), "lesion"])] : []);
const anatomyOf = (scan) => imageIn(scan).anatomy;

function drawBrain(scan, results) {
  const major = results.bundles.filter((bundle) => bundle.major);
  const present = major.filter((bundle) => verdictOf(bundle) !== "absent" && bundle.counts.labelled);
  const pairOf = ({ name }) => name.replace(/_?[LR]$/, "");
  const pairs = distinct(major.map(pairOf));
  const shadeOf = (bundle) => BUNDLE_COLOURS[pairs.indexOf(pairOf(bundle)) % BUNDLE_COLOURS.length];
  const layers = present.map((bundle) => ({ name: bundle.name, shade: shadeOf(bundle), lines: thinned(linesOf(bundle), MOST_LINES_IN_OVERVIEW / present.length) }));
  byId("brain-title").textContent = `The major bundles of ${scan.name}`;
  byId("brain-key").replaceChildren(...present.map((bundle) => Object.assign(linkToBundle(bundle.name, [swatch(shadeOf(bundle)), bundle.name]), { title: titled(bundle) })), ...lesionKey(scan));
  const anatomy = anatomyOf(scan);
  const centre = anatomy.lesionCentre ?? OVERVIEW_CUTS_MM;
  const holds = [...heldBy(scan, "labeler", "stage"), `on ${chosen("image")}`];
  showOnAnatomy("brain", { holds, anatomy, layers, centre, fromRight: centre[0] > 0, subject: Boolean(anatomy.lesionCentre) });
}

function bundleLayers(bundle, nodes) {
  const { labelled, cleaned = labelled, filled = cleaned } = bundle.counts;
  const counts = { kept: cleaned, removed: labelled - cleaned, generated: filled - cleaned };
  const word = (kind) => (kind === "kept" && verdictOf(bundle) === "absent" ? "not measured" : kind);
  const layers = kindsAt(chosen("stage")).map((kind) => ({ kind: word(kind), name: `${whole(counts[kind])} ${word(kind)}`, shade: KINDS[kind], lines: unpackLines(bundle.lines[kind]) }));
  return layers.some(({ lines }) => lines.length) ? layers : [{ name: "no streamlines; the line is the atlas's course", shade: ON_BLACK[1], lines: [nodes], widthMm: 2 }];
}

function drawBundle(scan, bundle) {
  const nodes = split(unpack(bundle.nodes), 3);
  const layers = bundleLayers(bundle, nodes);
  const sampled = layers.filter(({ kind }) => kind);
  byId("drawn").textContent = sampled.length ? `A sample is drawn: ${sampled.map((layer) => `${layer.lines.length} ${layer.kind}`).join(" and ")}.` : "";
  byId("bundle-title").textContent = `${titled(bundle)} in ${scan.name}`;
  drawKey("key", layers);
  byId("key").append(...lesionKey(scan));

  const node = chosenNode();
  const place = placeOfNode(sampled.flatMap(({ lines }) => lines), nodes, node ?? NODES.length / 2, bundle.twoSided);
  if (node !== null) layers.push({ name: `node ${node}`, shade: "#ffffff", lines: place.pieces, widthMm: 2, inFront: true });
  const where = `(${place.centre.map(Math.round).join(", ")}) mm in the template`;
  const how = place.onBundle ? `, in white, lies around ${where}.` : ` has no drawn streamline. The atlas has it at ${where}.`;
  byId("place").textContent = node === null ? "" : `Node ${node}${how}`;
  const holds = [...heldBy(scan, "bundle", "labeler", "stage"), `on ${chosen("image")}`, node === null ? "" : `node ${node}`];
  const fromRight = nodes[NODES.length / 2][0] > 0;
  showOnAnatomy("sides", { holds, anatomy: anatomyOf(scan), layers, centre: place.centre, fromRight, crosshair: node !== null, subject: bundle.name, node });
}

/** The verdict may count other streamlines than those that are drawn. */
function originOfStreamlines({ counts: { labelled }, tracked, judged }) {
  const ofWholeBrain = labelled - tracked;
  if (tracked) return `. Of its ${whole(labelled)} labelled streamlines, ${whole(tracked)} come from bundle-specific tracking. The verdict counts only those of its own trial.`;
  return judged.Seeds && ofWholeBrain ? `. The verdict counts only a trial of bundle-specific tracking, and not the ${counted(ofWholeBrain, "streamline")} from the whole brain's tractogram.` : "";
}

function drawEvidence(scan, bundle) {
  const { labelled } = bundle.counts;
  const holds = heldBy(scan, "bundle", "labeler");
  byId("verdict").replaceChildren(...(bundle.judged ? [...verdictTag(bundle), originOfStreamlines(bundle)] : []));
  if (shown("embedding", bundle.embedding)) {
    const [x, y, kept] = bundle.embedding.map(unpack);
    byId("dots").textContent = x.length < bundle.embedded ? `${whole(x.length)} of its ${whole(bundle.embedded)}` : `each of its ${whole(x.length)}`;
    const traces = ["kept", "removed"].map((kind) => {
      const own = (_, index) => kept[index] > 0.5 === (kind === "kept");
      const marker = kind === "kept" ? { color: COLOURS[0], size: 5 } : { color: KINDS.removed, size: 8, symbol: "x" };
      return { mode: "markers", name: kind, x: x.filter(own), y: y.filter(own), marker, hoverinfo: "skip" };
    });
    drawChart("embedding", holds, traces, "First dimension (arbitrary units)", "Second dimension", { showlegend: true });
  }
  if (shown("candidates", bundle.candidates)) drawFates("candidates", holds, bundle.candidates, FATES, "Candidates (count)");
  const removed = bundle.judged?.Removed ?? {};
  const fates = { ...removed, kept: labelled - bundle.tracked - removed.trimmed };
  if (shown("rules", Object.values(fates).some((count) => count > 0))) drawFates("rules", holds, fates, RULES, "Whole-brain streamlines (count)");
}

function drawFates(id, holds, counts, names, title) {
  const fates = Object.keys(names).filter((fate) => fate in counts);
  const marker = { color: fates.map((fate) => (["accepted", "kept", "trimmed"].includes(fate) ? COLOURS[0] : "#9aa5b1")) };
  const trace = { type: "bar", orientation: "h", x: fates.map((fate) => counts[fate]), y: fates.map((fate) => names[fate]), marker };
  drawChart(id, holds, [trace], { title, exponentformat: "none" }, { title: "", autorange: "reversed" });
}

function drawRepeats(scan) {
  const repeats = scansWithBundle();
  const layers = repeats.map((each, index) => ({
    name: each.name,
    shade: ON_BLACK[index % ON_BLACK.length],
    lines: linesOf(bundleOf(each)),
  }));
  const points = layers.flatMap(({ lines }) => lines.flat());
  const isShown = shown("repeats", repeats.length > 1 && points.length);
  drawKey("repeat-key", isShown ? layers : []);
  if (!isShown) return;
  const [holds, centre] = [heldBy(scan, "bundle", "labeler", "stage", "image"), middleOf(points)];
  showOnAnatomy("repeats", { holds, anatomy: anatomyOf(scan), layers, centre, fromRight: centre[0] > 0, subject: chosen("bundle") }, false);
}

function drawLesion(scan, results) {
  const named = new Map(results.bundles.map((bundle) => [bundle.name, bundle]));
  const own = rows(results.lesion).filter(({ stage }) => stage === chosen("stage"));
  byId("lesion").hidden = !own.length;
  showOwn("figure.lesion", scan);
  const met = own.filter((row) => row.disconnection > 0 || row.lesion_overlap > 0).sort((a, b) => b.disconnection - a.disconnection);
  if (!shown("disconnection", met.length)) return;
  const percent = (share) => fixed(100 * share, 1);
  const columns = [
    ["Bundle", (row) => titled(named.get(row.bundle))],
    ["Disconnection (%)", (row) => row.disconnection, percent],
    ["Overlap (%)", (row) => row.lesion_overlap, percent],
    ["Verdict", (row) => verdictOf(named.get(row.bundle)), (verdict) => [tagOf(verdict)]],
  ];
  drawTable("disconnection", columns, met, ({ bundle }) => showBundle({ bundle }));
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
    drawChart("subsets", heldBy(scan), traces, "Acceptance rate (%)", "Streamlines (%)", { showlegend: true });
  }
  const trace = { x: lengths.map((row) => row.length_from_mm + 10), y: lengths.map((row) => 100 * row.acceptance) };
  drawChart("lengths", heldBy(scan), [trace], "Length (mm)", { title: "Mean acceptance (%)", rangemode: "tozero" });
  const columns = [
    ["Bundle", (row) => row.bundle],
    ["Before the filter", (row) => row.streamline_count, whole],
    ["Removed", (row) => row.rejected_count, whole],
    ["Mean acceptance", (row) => row.acceptance, (value) => fixed(value)],
  ];
  drawTable("acceptance", columns, rows(results.acceptance));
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
    const open = () => showBundle({ bundle: bundle.name });
    const picture = ((bundle.pictures ??= {})[chosen("stage")] ??= tilePicture(bundle.frame, paint));
    const node = tile({ scan: scan.id, bundle: bundle.name, picture, title: bundle.alias ?? bundle.name, lines, open });
    return Object.assign(node, { title: bundle.judged?.Reason ?? "" });
  };
  const isPutAway = (bundle) => only === "all" && isFolded(bundle);
  const [folded, others] = [bundles.filter(isPutAway), bundles.filter((bundle) => !isPutAway(bundle))];
  drawTiles("glance", others.map(tileOf));
  if (!bundles.length) byId("glance").append(`No bundle is ${only}.`);
  drawTiles("thin-glance", byId("thin").open ? folded.map(tileOf) : []);
  byId("thin").hidden = !folded.length;
  byId("thin").firstChild.textContent = `Of the doubtful and absent bundles, too thin for most scans: ${folded.length}`;
}

function drawMarked() {
  const scan = chosenScan();
  byId("bundle-mark").replaceChildren(...markControls(scan.id, chosen("bundle")));
  drawGlance(scan);
}

function drawCounts({ stages, bundles }) {
  const columns = [
    ["Bundle", titled],
    ...stages.map((stage) => [`${stage[0].toUpperCase()}${stage.slice(1)}`, (bundle) => bundle.counts[stage], whole]),
    ["By bundle-specific tracking", (bundle) => bundle.tracked, whole],
    ["Verdict", (bundle) => bundle.judged && verdictOf(bundle), (_, bundle) => verdictTag(bundle)],
  ];
  drawTable("counts", columns, inOrder(bundles), ({ name }) => showBundle({ bundle: name }));
}

function offerMenus() {
  const [poorest] = [...DATA.scans].sort((a, b) => a.usable - b.usable || countOf(a, "found") - countOf(b, "found"));
  offer("scan", DATA.scans.map(({ name }) => name), poorest.name);
  offer("labeler", Object.keys(chosenScan().labelers));
  offer("image", Object.keys(chosenScan().images));
  const { stages, scalars, bundles } = resultsOf(chosenScan());
  const named = new Map(bundles.map((bundle) => [bundle.name, bundle]));
  const familiar = ["AF_L", ...inOrder(bundles).map(({ name }) => name)].find((name) => named.get(name)?.counts.labelled);
  const foldedLast = [...bundles].sort((a, b) => isFolded(a) - isFolded(b));
  offer("stage", stages, "cleaned");
  offer("bundle", foldedLast.map(({ name }) => name), familiar, (name) => titled(named.get(name)));
  offer("scalar", scalars, "fa");
  offer("node", [NO_NODE, ...NODES.map(String)]);
  offer("verdicts", ["all", ...ALL_VERDICTS]);
}

function draw() {
  offerMenus();
  const scan = chosenScan();
  const [results, bundle] = [resultsOf(scan), bundleOf(scan)];
  const backdrop = `Behind them is this scan's own ${chosen("image")}; both were moved into the template's space. ${viewerHelp()}`;
  document.querySelectorAll(".backdrop").forEach((note) => (note.textContent = backdrop));
  showOwn(".registration", scan);
  drawFitness(scan);
  drawBrain(scan, results);
  drawBundle(scan, bundle);
  drawProfile(scan, bundle);
  drawEvidence(scan, bundle);
  drawRepeats(scan);
  drawMarked();
  drawLesion(scan, results);
  drawSeries(scan);
  drawPlausibility(scan, results);
  drawCounts(results);
}

async function startPerson() {
  const images = DATA.scans.flatMap((scan) => Object.values(scan.images));
  await Promise.all(images.map(async (image) => (image.anatomy = await unpackAnatomy(image))));
  const bundles = DATA.scans.flatMap((scan) => Object.values(scan.labelers).flatMap((results) => results.bundles.map(({ name }) => name)));
  byId("study-link").append(linkToPage("The study's page", "group.html"));
  byId("thin").ontoggle = drawMarked;
  startMarks({ scans: DATA.scanIds, bundles, isWholeStudy: false }, drawMarked);
  start(draw);
}

if (DATA.scans.length) startPerson();
