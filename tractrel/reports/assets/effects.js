"use strict";
// Profiles, tests, curves and forest plots. Nodes are places in DATA.nodes until they are drawn.

const BANDS = ["poor", "moderate", "good", "excellent"];
const CORRECTIONS = { p_tfce: "clusters (TFCE)", p_fwe: "single nodes" };
const interval = (row, show = two) => (Number.isFinite(row?.ci_low) ? `${show(row.ci_low)} to ${show(row.ci_high)}` : "n/a");
const precise = (value) => (Number.isFinite(value) ? value.toPrecision(3) : "n/a");
const ZERO_LINE = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, line: { dash: "dot", width: 1 } };

/** The entries of a list of [labeler, stage, bundle, scalar, ...] that match the choices. */
function forChoice(entries, stage = DATA.analysis.Stage) {
  const key = [chosen("labeler"), stage, chosen("bundle"), chosen("scalar")];
  return entries.filter((entry) => key.every((part, place) => entry[place] === part));
}

function runsOf(places) {
  const starts = places.filter((place) => !places.includes(place - 1));
  const ends = places.filter((place) => !places.includes(place + 1));
  return starts.map((first, index) => [first, ends[index]]);
}

const foundIn = (entry) => entry[5][chosen("correction")] ?? [];
const significantPlaces = () => distinct(forChoice(DATA.findings).flatMap(foundIn)).sort((a, b) => a - b);
const strongestFinding = () => [...DATA.findings].sort((a, b) => foundIn(b).length - foundIn(a).length)[0];

function withBand(packed, name, shade, x = DATA.nodes) {
  const [y, low, high] = split(unpack(packed), x.length);
  const bands = runsOf([...x.keys()].filter((place) => low[place] !== null && high[place] !== null)).map(([first, last]) => {
    const part = (values) => values.slice(first, last + 1);
    const outline = { x: [...part(x), ...part(x).reverse()], y: [...part(low), ...part(high).reverse()] };
    return { ...outline, mode: "none", fill: "toself", fillcolor: `${shade}30`, showlegend: false, hoverinfo: "skip" };
  });
  return [...bands, { mode: "lines", name: plain(name), x, y, line: { color: shade } }];
}

function gradeColumns(name) {
  const on = DATA.analysis.GradedOn === "volume" ? "volume" : DATA.analysis.GradedOn.toUpperCase();
  const isAdjusted = DATA.grades.measure[0].startsWith("adjusted");
  const tag = (_, row) => (row.grade ? [element("span", row.grade, `tag ${row.grade}`), row.grade_at_best === row.grade ? "" : ` to ${row.grade_at_best}`] : row.note ?? "n/a");
  return [
    ["Bundle", name],
    column("Grade", "ci_low", tag),
    column(`${isAdjusted ? "Adjusted " : ""}ICC of ${on}`, "estimate", two),
    column("95% interval", "ci_low", (_, row) => interval(row)),
    column("People", "n"),
    ...(isAdjusted ? [column("Unadjusted", "unadjusted", two)] : []),
  ];
}

function drawAlong(bundle) {
  const [x, title] = [nodeAxis(bundle), scalarTitle(chosen("scalar"))];
  byId("bundle-title").textContent = `Along ${titled(bundle)}`;
  const shapes = runsOf(significantPlaces()).map(([first, last]) => (
    { type: "rect", x0: DATA.nodes[first] - 0.5, x1: DATA.nodes[last] + 0.5, yref: "paper", y0: 0, y1: 1, fillcolor: "#d55e0022", line: { width: 0 }, layer: "below" }
  ));
  const bands = (entries) => forChoice(entries).flatMap((entry, index) => withBand(entry[5], entry[4], colour(index)));
  const means = bands(DATA.meanProfiles);
  if (shown("profiles", DATA.meanProfiles.length)) {
    const values = means.filter(({ mode }) => mode === "lines").flatMap(({ y }) => y.filter(Number.isFinite));
    const [low, high] = [Math.min(...values), Math.max(...values)];
    // Wider intervals than this run off the plot; they are stored only up to a whole span beyond it.
    const range = values.length ? [low - 0.25 * (high - low), high + 0.25 * (high - low)] : [0, 1];
    drawChart("profiles", means, x, { title, range }, { shapes });
  }
  if (shown("effect", forChoice(DATA.effects).length)) {
    drawChart("effect", bands(DATA.effects), x, `Effect on ${title}`, { shapes: [...shapes, ZERO_LINE], showlegend: true });
  }
  const reliability = forChoice(DATA.nodeReliability, chosen("stage")).flatMap((entry) => withBand(entry[4], "ICC", colour(0)));
  if (shown("node-reliability", reliability.length)) {
    const y = { title: `ICC(A,1) of ${plain(chosen("scalar").toUpperCase())}`, range: [-0.25, 1.02] };
    drawChart("node-reliability", reliability, x, y, { shapes: [{ ...ZERO_LINE, y0: 0.75, y1: 0.75 }], showlegend: false });
  }
}

function drawCurves() {
  const curves = forChoice(DATA.curves).filter((entry) => entry[4] === chosen("variable"));
  if (!shown("curve", curves.length)) return;
  const traces = curves.flatMap(([, , , , , level, first, last, packed], index) => {
    const count = unpack(packed).length / 3;
    return withBand(packed, level, colour(index), Array.from({ length: count }, (_, place) => first + ((last - first) * place) / (count - 1)));
  });
  drawChart("curve", traces, plain(chosen("variable")), `Mean ${scalarTitle(chosen("scalar"))}`);
}

function drawForest() {
  const own = (table) => rows(table).filter((row) => ["labeler", "bundle", "scalar"].every((name) => row[name] === chosen(name)));
  const [sites, pooled] = [own(DATA.site_tests), own(DATA.bundle_tests)];
  if (!shown("forest", sites.length)) return;
  const traces = pooled.map((all, index) => {
    const points = [...sites.filter(({ term }) => term === all.term), all];
    const reach = (end) => points.map((row) => (row[end] === null ? null : Math.abs(row[end] - row.estimate)));
    return {
      mode: "markers",
      name: plain(`${all.term}: I² ${fixed(100 * all.i2, 0)}%`),
      x: points.map((row) => row.estimate),
      y: points.map((row) => (row === all ? "<b>Pooled</b>" : `${plain(row.site)} (${row.n})`)),
      error_x: { symmetric: false, array: reach("ci_high"), arrayminus: reach("ci_low") },
      marker: { color: colour(index), size: points.map((row) => (row === all ? 15 : 8)), symbol: points.map((row) => (row === all ? "diamond" : "square")) },
    };
  });
  const zero = { type: "line", yref: "paper", x0: 0, x1: 0, y0: 0, y1: 1, line: ZERO_LINE.line };
  drawChart("forest", traces, `Effect on mean ${scalarTitle(chosen("scalar"))}`, { title: "", type: "category", autorange: "reversed" }, { shapes: [zero], showlegend: true });
}

function drawEffects(bundle, redraw) {
  offer("variable", distinct(DATA.curves.map((entry) => entry[4])));
  drawAlong(bundle);
  drawCurves();
  drawForest();
  if (!byId("findings")) return;
  const spans = (places) => runsOf(places).map((ends) => distinct(ends).map((end) => DATA.nodes[end]).join(" to ")).join(", ");
  const names = [column("Bundle", 2), column("Scalar", 3), column("Term", 4)];
  const own = DATA.findings.filter((entry) => entry[0] === chosen("labeler") && foundIn(entry).length);
  const nodes = ["Nodes", (entry) => foundIn(entry).length, (_, entry) => spans(foundIn(entry))];
  drawTable("findings", [...names, nodes], own, (entry) => showBundle(redraw, { bundle: entry[2], scalar: entry[3] }), "No node is significant.");

  const tests = rows(DATA.bundle_tests).filter((row) => row.labeler === chosen("labeler"));
  if (!shown("bundle-tests", tests.length)) return;
  const columns = [
    ...["Bundle", "Scalar", "Term"].map((name) => column(name, name.toLowerCase())),
    column("Effect (95% interval)", "estimate", (value, row) => `${precise(value)} (${interval(row, precise)})`),
    column("In SDs", "effect_size", two),
    column("p", "p", (value, row) => (value === null ? row.note ?? "n/a" : pValue(value))),
    column("Corrected p", "p_fwe", pValue),
    column("People", "n"),
    ...(DATA.bundle_tests.i2 ? [column("I²", "i2", two), column("p of heterogeneity", "p_heterogeneity", pValue)] : []),
  ];
  byId("bundle-tests").order ??= { by: 5, sign: 1 };
  drawTable("bundle-tests", columns, tests, ({ bundle, scalar }) => showBundle(redraw, { bundle, scalar }));
}

function drawExcluded() {
  const columns = [["Person", "participant_id"], ["Session", "session_id"], ["Run", "run"]].map((pair) => column(...pair));
  const bundle = column("Bundle", "bundle", (name) => (name === "n/a" ? "the whole scan" : name));
  if (byId("excluded")) drawTable("excluded", [...columns, bundle, column("Reason", "reason")], rows(DATA.excluded), null, "The file matched nothing.");
}

offer("correction", DATA.corrections, "p_tfce", (name) => CORRECTIONS[name]);
