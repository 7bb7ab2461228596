"use strict";

const KINDS = { generated: "#f0e442", kept: "#56b4e9", removed: "#d55e00" };
const ON_BLACK = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#f0e442", "#d55e00", "#ffffff"];
const CANVAS_PX = 720;
const FIELD_MM = 200;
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
const verdictTag = (judged) => (judged ? [element("span", judged.Verdict, `tag ${judged.Verdict}`), ` ${judged.Reason}`] : ["none given"]);

const bundleOf = (scan) => scan.labelers[chosen("labeler")]?.bundles.find(({ name }) => name === chosen("bundle"));
const kindsAt = (stage) => ({ labelled: ["kept", "removed"], cleaned: ["kept"], filled: ["generated", "kept"] })[stage];

function drawSides(id, backdrops, layers) {
  const canvases = VIEWS.map(([across, up, letters], view) => {
    const canvas = Object.assign(element("canvas"), { width: CANVAS_PX, height: CANVAS_PX });
    const pen = canvas.getContext("2d");
    const { low, high } = backdrops;
    const scale = CANVAS_PX / FIELD_MM;
    const offset = (point, axis) => scale * (point[axis] - (low[axis] + high[axis]) / 2);
    const place = (point) => [CANVAS_PX / 2 + offset(point, across), CANVAS_PX / 2 - offset(point, up)];
    const image = new Image();
    image.onload = () => {
      const [[left, bottom], [right, top]] = [place(low), place(high)];
      pen.drawImage(image, left, top, right - left, bottom - top);
      Object.assign(pen, { fillStyle: "#fff", font: "26px system-ui, sans-serif", textAlign: "center", lineWidth: 1.6 });
      [[20, CANVAS_PX / 2], [CANVAS_PX - 20, CANVAS_PX / 2], [CANVAS_PX / 2, 28]].forEach((at, i) => pen.fillText(letters[i], ...at));
      pen.fillRect(30, CANVAS_PX - 24, 20 * scale, 3);
      pen.fillText("20 mm", 30 + 10 * scale, CANVAS_PX - 34);
      pen.globalAlpha = 0.65;
      // Layers take turns, so that none hides the others.
      for (let turn = 0; layers.some(({ lines }) => turn < lines.length); turn++) {
        for (const { lines, shade } of layers) {
          pen.strokeStyle = shade;
          pen.beginPath();
          for (const point of lines[turn] ?? []) pen.lineTo(...place(point));
          pen.stroke();
        }
      }
    };
    const depths = layers.flatMap(({ lines }) => lines.flat()).map((point) => point[view]).sort((a, b) => a - b);
    const share = depths.length ? (depths[depths.length >> 1] - low[view]) / (high[view] - low[view]) : 0.5;
    const slices = backdrops.slices[view];
    image.src = slices[Math.min(Math.max(Math.floor(share * slices.length), 0), slices.length - 1)];
    return canvas;
  });
  byId(id).replaceChildren(...canvases);
}

function drawKey(id, layers) {
  const entries = layers.map(({ name, shade }) => {
    const swatch = element("i");
    swatch.style.background = shade;
    return element("span", [swatch, name]);
  });
  byId(id).replaceChildren(...entries);
}

function drawBundle(scan, bundle) {
  const { labelled, cleaned = labelled, filled = cleaned } = bundle.counts;
  const counts = { kept: cleaned, removed: labelled - cleaned, generated: filled - cleaned };
  const kinds = chosen("stage") === "filled" ? Object.keys(KINDS) : ["kept", "removed"];
  const layers = kinds.map((kind) => ({ kind, name: `${whole(counts[kind])} ${kind}`, shade: KINDS[kind], lines: unpackLines(bundle.lines[kind]) }));
  byId("bundle-title").textContent = `${titled(bundle)} in ${scan.name}`;
  drawKey("key", layers);
  drawSides("sides", scan.backdrops, layers);
  const onWhite = { kept: COLOURS[0], removed: KINDS.removed, generated: "#c9b400" };
  drawTurnable("turnable", layers.map(({ kind, lines }) => linesTrace(lines, kind, onWhite[kind])));

  if (shown("embedding", bundle.embedding)) {
    const [x, y, kept] = bundle.embedding.map(unpack);
    const traces = ["kept", "removed"].map((kind) => {
      const own = (_, index) => kept[index] > 0.5 === (kind === "kept");
      const marker = { color: onWhite[kind], size: kind === "kept" ? 5 : 8, symbol: kind === "kept" ? "circle" : "x" };
      return { mode: "markers", name: kind, x: x.filter(own), y: y.filter(own), marker, hoverinfo: "skip" };
    });
    drawChart("embedding", traces, "First dimension (arbitrary units)", "Second dimension (arbitrary units)", { showlegend: true });
  }
  if (shown("candidates", bundle.candidates)) drawFates("candidates", bundle.candidates, FATES, "Candidates (count)");

  byId("verdict").replaceChildren(...(bundle.judged ? verdictTag(bundle.judged) : []));
  const removed = bundle.judged?.Removed ?? {};
  if (shown("rules", Object.keys(removed).length)) {
    drawFates("rules", { ...removed, kept: labelled - bundle.tracked - removed.trimmed }, RULES, "Whole-brain streamlines (count)");
  }
}

function drawFates(id, counts, names, title) {
  const fates = Object.keys(names).filter((fate) => fate in counts);
  const marker = { color: fates.map((fate) => (["accepted", "kept", "trimmed"].includes(fate) ? COLOURS[0] : "#9aa5b1")) };
  const trace = { type: "bar", orientation: "h", x: fates.map((fate) => counts[fate]), y: fates.map((fate) => names[fate]), marker };
  drawChart(id, [trace], { title, exponentformat: "none" }, { title: "", autorange: "reversed" });
}

function drawRepeats(scan, bundle) {
  const repeats = DATA.scans.filter((each) => bundleOf(each) && chosen("stage") in bundleOf(each).counts);
  const layers = repeats.map((each, index) => ({
    name: each.name,
    shade: ON_BLACK[index % ON_BLACK.length],
    lines: kindsAt(chosen("stage")).flatMap((kind) => unpackLines(bundleOf(each).lines[kind])),
  }));
  drawKey("repeat-key", repeats.length > 1 ? layers : []);
  if (shown("repeats", repeats.length > 1)) drawSides("repeats", scan.backdrops, layers);

  if (!shown("profile", chosen("scalar"))) return;
  const traces = repeats.flatMap((each, index) => {
    const { stages, scalars } = each.labelers[chosen("labeler")];
    const packed = bundleOf(each).profiles[scalars.indexOf(chosen("scalar"))];
    if (!packed) return [];
    const y = split(unpack(packed), NODES.length)[stages.indexOf(chosen("stage"))];
    return [{ mode: "lines", name: plain(each.name), x: NODES, y, line: { color: colour(index) } }];
  });
  const stage = scan.labelers[chosen("labeler")].stages.indexOf(chosen("stage"));
  const shares = bundle.inLesion ? split(unpack(bundle.inLesion), NODES.length)[stage] : [];
  const shapes = NODES.filter((node) => shares[node] >= 0.05).map((node) => ({
    type: "rect", x0: node - 0.5, x1: node + 0.5, yref: "paper", y0: 0, y1: 1, layer: "below",
    line: { width: 0 }, fillcolor: KINDS.removed, opacity: 0.1 + 0.3 * shares[node],
  }));
  if (shapes.length) traces.push({ mode: "markers", name: "in the lesion", x: [null], y: [null], marker: { symbol: "square", size: 12, color: KINDS.removed, opacity: 0.4 } });
  drawChart("profile", traces, nodeAxis(bundle), scalarTitle(chosen("scalar")), { showlegend: true, shapes });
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
    ["Verdict", (row) => named.get(row.bundle).judged.Verdict, (verdict) => [element("span", verdict, `tag ${verdict}`)]],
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

const countOf = (scan, verdict) => (scan.labelers[chosen("labeler")] ?? Object.values(scan.labelers)[0]).bundles.filter(({ judged }) => judged?.Verdict === verdict).length;

function drawGlance() {
  const scan = DATA.scans[byId("scan").selectedIndex];
  const most = Math.max(...DATA.scans.map((each) => countOf(each, "found")));
  const summaries = DATA.scans.map((each) => {
    const [found, doubtful, absent] = ["found", "doubtful", "absent"].map((verdict) => countOf(each, verdict));
    const isPoor = each.poorlyRegistered || found < 0.7 * most || found < 0.2 * (found + doubtful + absent);
    const counts = found + doubtful + absent ? `${found} found, ${doubtful} doubtful, ${absent} absent` : "no verdicts";
    const text = `${each.name}: ${counts}${each.poorlyRegistered ? ", poor registration" : ""}`;
    const choose = () => {
      byId("scan").value = each.name;
      draw();
    };
    return Object.assign(button(text, "Show this scan", choose, each === scan), { className: `summary ${isPoor ? "poor" : ""}` });
  });
  const warnings = Object.assign(element("a", `${scan.warnings} warning${scan.warnings === 1 ? "" : "s"}`), { href: "#inputs", hidden: !scan.warnings });
  byId("summaries").replaceChildren(...summaries, warnings);

  const order = ({ judged }) => ["doubtful", "absent", "found", undefined].indexOf(judged?.Verdict);
  const only = chosen("verdicts");
  const bundles = scan.labelers[chosen("labeler")].bundles.filter(({ judged }) => only === "all" || judged?.Verdict === only);
  const tiles = bundles.sort((a, b) => order(a) - order(b)).map((bundle) => {
    const [across, up] = VIEWS[bundle.frame.view];
    const paint = (pen, inMillimetres, scale) => {
      inMillimetres();
      Object.assign(pen, { strokeStyle: COLOURS[0], lineWidth: 1.5 / scale, globalAlpha: 0.55 });
      for (const line of kindsAt(chosen("stage")).flatMap((kind) => unpackLines(bundle.lines[kind]))) {
        pen.beginPath();
        for (const point of line) pen.lineTo(point[across], point[up]);
        pen.stroke();
      }
    };
    const verdict = bundle.judged ? [element("span", bundle.judged.Verdict, `tag ${bundle.judged.Verdict}`), " "] : [];
    const lines = [[...verdict, bundle.alias ? bundle.name : ""]];
    const open = () => showBundle(draw, { bundle: bundle.name });
    const node = tile({ scan: scan.id, bundle: bundle.name, picture: tilePicture(bundle.frame, paint), title: bundle.alias ?? bundle.name, lines, open });
    return Object.assign(node, { title: bundle.judged?.Reason ?? "" });
  });
  drawTiles("glance", tiles);
}

function draw() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const [poorest] = [...DATA.scans].sort((a, b) => countOf(a, "found") - countOf(b, "found"));
  offer("scan", DATA.scans.map(({ name }) => name), asked.get("scan") || poorest.name);
  offer("verdicts", ["all", "found", "doubtful", "absent"]);
  const scan = DATA.scans[byId("scan").selectedIndex];
  offer("labeler", Object.keys(scan.labelers));
  const results = scan.labelers[chosen("labeler")];
  const named = new Map(results.bundles.map((bundle) => [bundle.name, bundle]));
  const familiar = ["AF_L", ...named.keys()].find((name) => named.get(name)?.counts.labelled);
  offer("stage", results.stages, "cleaned");
  offer("bundle", [...named.keys()], asked.get("bundle") || familiar, (name) => titled(named.get(name)));
  offer("scalar", results.scalars, "fa");

  document.querySelectorAll(".registration").forEach((figure, index) => (figure.hidden = DATA.scans[index] !== scan));
  drawGlance();
  drawBundle(scan, bundleOf(scan));
  drawRepeats(scan, bundleOf(scan));
  drawLesion(scan, results, named);
  drawPlausibility(scan, results);
  const stages = results.stages.map((stage) => [`${stage[0].toUpperCase()}${stage.slice(1)}`, (bundle) => bundle.counts[stage], whole]);
  const judged = [
    ["Tracked in its corridor", (bundle) => bundle.tracked, whole],
    ["Verdict", (bundle) => bundle.judged?.Verdict, (_, bundle) => verdictTag(bundle.judged)],
  ];
  drawTable("counts", [["Bundle", titled], ...stages, ...judged], results.bundles, ({ name }) => showBundle(draw, { bundle: name }));
}

if (DATA.scans.length) {
  startMarks(drawGlance);
  start(draw);
  if (new URLSearchParams(location.hash.slice(1)).get("bundle")) showBundle(draw, {});
}
