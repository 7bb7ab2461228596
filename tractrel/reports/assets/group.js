"use strict";

const GRADES = rows(DATA.grades).map((row, index) => ({ ...row, index }));
const SCANS = rows(DATA.scans);
const ANALYSED = SCANS.filter(({ state }) => state === "done");
const SIMILARITY = split(unpack(DATA.similarity), ANALYSED.length);
const BUNDLES = new Map(DATA.bundles.map((bundle) => [bundle.name, bundle]));
const BANDS = ["poor", "moderate", "good", "excellent"];
const GRADED_ON = DATA.analysis.GradedOn === "volume" ? "volume" : DATA.analysis.GradedOn.toUpperCase();
const MEASURES = {
  wdsc_within: "overlap within",
  wdsc_between: "overlap between",
  cohort_centroid_distance_mm: "centroid distance",
  mean_count: "streamline count",
  count_cv: "count CV",
};

const two = (value) => fixed(value);
const column = (title, name, show) => [title, (row) => row[name], show];
const inView = (row) => row.labeler === chosen("labeler") && row.stage === chosen("stage");
const scanName = (scan) => [scan.participant_id, scan.session_id, `run-${scan.run}`].filter((part) => !part.endsWith("n/a")).join(" ");
const interval = (row) => (Number.isFinite(row?.ci_low) ? `${two(row.ci_low)} to ${two(row.ci_high)}` : "n/a");
const measureName = (name) => MEASURES[name] ?? plain(name.replace("icc_a1_", "ICC of ").replace("kai_khan_icc_", "along-tract ICC of "));

function median(values) {
  const sorted = values.filter(Number.isFinite).sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The entries of a list of [labeler, stage, bundle, scalar, ...] that match the choices. */
function forChoice(entries, stage) {
  const key = [chosen("labeler"), stage, chosen("bundle"), chosen("scalar")];
  return entries.filter((entry) => key.every((part, place) => entry[place] === part));
}

function runsOf(nodes) {
  const starts = nodes.filter((node) => !nodes.includes(node - 1));
  const ends = nodes.filter((node) => !nodes.includes(node + 1));
  return starts.map((first, index) => [first, ends[index]]);
}

function drawGrades(grades) {
  const trusted = grades.filter(({ grade }) => BANDS.indexOf(grade) >= 2).length;
  byId("verdict").textContent = grades.some(({ grade }) => grade)
    ? `${trusted} of ${grades.length} have good or excellent reliability of ${GRADED_ON} at the ${chosen("stage")} stage.`
    : `Reliability cannot be graded: ${grades[0].note}.`;
  const tag = (_, row) => (row.grade ? [element("span", row.grade, `tag ${row.grade}`), row.grade_at_best === row.grade ? "" : ` to ${row.grade_at_best}`] : row.note ?? "n/a");
  const columns = [
    ["Bundle", (row) => titled(BUNDLES.get(row.bundle))],
    column("Grade", "ci_low", tag),
    column(`ICC of ${GRADED_ON}`, "estimate", two),
    column("95% interval", "ci_low", (_, row) => interval(row)),
    column("People", "n"),
    column("Overlap within", "wdsc_within", two),
    column("Overlap between", "wdsc_between", two),
    column("Streamlines", "mean_count", whole),
    column("Doubtful scans", "n_doubtful"),
    column("Absent, left out", "n_absent"),
  ];
  byId("grades").order ??= { by: 1, sign: -1 };
  drawTable("grades", columns, grades, ({ bundle }) => showBundle(draw, { bundle }));
}

function drawStages() {
  const [identity, quality] = [rows(DATA.identifiability), rows(DATA.cluster_quality)];
  const same = (a) => (b) => a.labeler === b.labeler && a.stage === b.stage;
  const find = (row, measure) => identity.find((each) => same(row)(each) && each.measure === measure);
  const measure = (title, name, show = two) => [title, (row) => find(row, name)?.estimate, show];
  const score = (title, name) => (quality.some((row) => row[name] !== null) ? [[title, (row) => quality.find(same(row))?.[name], two]] : []);
  const columns = [
    column("Labeler", "labeler"),
    column("Stage", "stage"),
    ["Median ICC", (row) => median(GRADES.filter(same(row)).map(({ estimate }) => estimate)), two],
    measure("Overlap within", "wdsc_within"),
    measure("between", "wdsc_between"),
    measure("Gap (95% interval)", "wdsc_within_minus_between", (value, row) => `${two(value)} (${interval(find(row, "wdsc_within_minus_between"))})`),
    measure("Split-half", "wdsc_split_half"),
    measure("Identified", "identification_rate"),
    ...score("Davies-Bouldin", "davies_bouldin"),
    ...score("Found (WMPG)", "wmpg"),
    ...score("TAPC", "tapc"),
    ...score("TSPC", "tspc"),
  ];
  drawTable("stages", columns, identity.filter((row) => row.measure === "wdsc_within"));
  if (!byId("labeler-tests")) return;
  const names = [["Labeler", "labeler"], ["Against", "reference_labeler"], ["Stage", "stage"], ["Measure", "measure"], ["Test", "test"]];
  const tests = [...names.map((pair) => column(...pair)), ...TEST_COLUMNS];
  drawTable("labeler-tests", tests, rows(DATA.labeler_tests).filter(({ bundle }) => bundle === "n/a"));
}

const TEST_COLUMNS = [
  column("Difference", "mean_difference", (value) => fixed(value, 3)),
  column("t", "t", (value) => fixed(value, 1)),
  column("p (FDR)", "p_fdr", (value, row) => (value === null ? row.note ?? "n/a" : pValue(value))),
];

function drawSimilarity(grades) {
  const trace = {
    type: "heatmap",
    z: grades.map(({ index }) => SIMILARITY[index]),
    x: ANALYSED.map((scan) => plain(scanName(scan))),
    y: grades.map(({ bundle }) => plain(bundle)),
    colorscale: "Cividis",
    zmin: 0,
    zmax: 1,
    colorbar: { title: { text: "Similarity (0 to 1)", side: "right" }, thickness: 14 },
    hovertemplate: "%{y}, %{x}: %{z:.2f}<extra></extra>",
  };
  const axis = { type: "category", showgrid: false, tickfont: { size: 10 } };
  byId("similarity").style.height = `${Math.min(170 + 14 * grades.length, 1000)}px`;
  drawChart("similarity", [trace], { ...axis, title: "Scan" }, { ...axis, title: "Bundle", autorange: "reversed" });
  const columns = [column("Bundle", "bundle"), column("Against", "reference_stage"), ...TEST_COLUMNS];
  drawTable("shape-tests", columns, rows(DATA.shape_tests).filter(inView), null, "This is the first stage.");
}

function withBand(packed, name, shade) {
  const [y, low, high] = split(unpack(packed), NODES.length);
  const bands = runsOf(NODES.filter((node) => low[node] !== null && high[node] !== null)).map(([first, last]) => {
    const part = (values) => values.slice(first, last + 1);
    const outline = { x: [...part(NODES), ...part(NODES).reverse()], y: [...part(low), ...part(high).reverse()] };
    return { ...outline, mode: "none", fill: "toself", fillcolor: `${shade}30`, showlegend: false, hoverinfo: "skip" };
  });
  return [...bands, { mode: "lines", name: plain(name), x: NODES, y, line: { color: shade } }];
}

function drawProfiles(bundle) {
  const stage = DATA.analysis.Stage;
  byId("bundle-title").textContent = `Along ${titled(bundle)}`;
  const significant = distinct(forChoice(DATA.findings, stage).flatMap((entry) => entry[5])).sort((a, b) => a - b);
  const shapes = runsOf(significant).map(([first, last]) => (
    { type: "rect", x0: first - 0.5, x1: last + 0.5, yref: "paper", y0: 0, y1: 1, fillcolor: "#d55e0022", line: { width: 0 }, layer: "below" }
  ));
  const means = forChoice(DATA.meanProfiles, stage).flatMap((entry, index) => withBand(entry[5], entry[4], colour(index)));
  const values = means.filter(({ mode }) => mode === "lines").flatMap(({ y }) => y.filter(Number.isFinite));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  // Wider intervals than this run off the plot; they are stored only up to a whole span beyond it.
  const range = values.length ? [low - 0.25 * (high - low), high + 0.25 * (high - low)] : [0, 1];
  drawChart("profiles", means, nodeAxis(bundle), { title: scalarTitle(chosen("scalar")), range }, { shapes });

  const lines = unpackLines(bundle.lines);
  const nodes = split(unpack(bundle.nodes).map(Math.round), bundle.lines.points);
  const trace = linesTrace(lines, "bundle", nodes.flatMap((line) => [...line, -1].map((node) => (significant.includes(node) ? "#d55e00" : "#8fa6ba"))));
  const firsts = lines.map((line, index) => [nodes[index][0] < nodes[index].at(-1) ? line[0] : line.at(-1)]);
  drawTurnable("turnable", [trace, { ...linesTrace(firsts, "node 0"), mode: "markers", marker: { size: 2, color: "#1d2733" } }]);

  const reliability = forChoice(DATA.nodeReliability, chosen("stage")).flatMap((entry) => withBand(entry[4], "ICC", colour(0)));
  if (shown("node-reliability", reliability.length)) {
    const good = { type: "line", x0: 0, x1: 99, y0: 0.75, y1: 0.75, line: { dash: "dot", width: 1 } };
    const y = { title: `ICC(A,1) of ${plain(chosen("scalar").toUpperCase())}`, range: [-0.25, 1.02] };
    drawChart("node-reliability", reliability, nodeAxis(bundle), y, { shapes: [good], showlegend: false });
  }
  if (!byId("findings")) return;
  const spans = (nodes) => runsOf(nodes).map(([first, last]) => (first === last ? first : `${first} to ${last}`)).join(", ");
  const columns = [column("Bundle", 2), column("Scalar", 3), column("Term", 4), ["Nodes", (entry) => entry[5].length, (_, entry) => spans(entry[5])]];
  const own = DATA.findings.filter(([labeler]) => labeler === chosen("labeler"));
  drawTable("findings", columns, own, (entry) => showBundle(draw, { bundle: entry[2], scalar: entry[3] }), "No node is significant.");
}

function drawRelations(grades) {
  const pairs = rows(DATA.correlations).filter((row) => inView(row) && row.rho !== null);
  if (shown("correlations", pairs.length)) {
    const trace = {
      type: "heatmap",
      x: pairs.map((row) => measureName(row.measure_a)),
      y: pairs.map((row) => measureName(row.measure_b)),
      z: pairs.map((row) => row.rho),
      text: pairs.map((row) => two(row.rho) + (row.p_fdr < 0.05 ? "*" : "")),
      texttemplate: "%{text}",
      colorscale: [[0, "#e69f00"], [0.5, "#f7f7f7"], [1, "#56b4e9"]],
      zmin: -1,
      zmax: 1,
      showscale: false,
      hoverinfo: "skip",
    };
    drawChart("correlations", [trace], { title: "", showgrid: false }, { title: "", showgrid: false, autorange: "reversed" });
  }
  const traces = ["within", "between"].map((kind, index) => ({
    mode: "markers",
    name: `${kind} people`,
    x: grades.map((row) => row.mean_count || null),
    y: grades.map((row) => row[`wdsc_${kind}`]),
    text: grades.map((row) => plain(row.bundle)),
    marker: { symbol: ["circle", "diamond"][index], size: 7 },
  }));
  const counts = traces[0].x.filter(Boolean);
  const scale = Math.max(...counts) > 100 * Math.min(...counts) ? { type: "log", dtick: 1 } : { type: "linear" };
  drawChart("sampling", traces, { title: "Streamlines per scan (count)", exponentformat: "none", ...scale }, { title: "Overlap (weighted Dice)", range: [0, 1.02] });
}

function drawScans() {
  const concern = (scan) => (scan.state !== "done" ? scan.state : scan.registration_failed ? "poor registration" : scan.outlier ? "outlier" : null);
  const link = (name, scan) => (scan.page ? Object.assign(element("a", name), { href: encodeURIComponent(scan.page) }) : name);
  const columns = [
    ["Scan", scanName, link],
    ["Concern", concern, (text, scan) => (text ? [element("span", text, "tag failed"), ` ${scan.note ?? ""}`] : "none")],
    column("Registration score", "registration_score", two),
    column("Outlier score", "outlier_score", (value) => fixed(value, 1)),
    column("Bundles found", "n_found"),
    column("Doubtful", "n_doubtful"),
    column("Absent", "n_absent"),
    column("Warnings", "n_warnings"),
  ];
  byId("scans").order ??= { by: 1, sign: 1 };
  drawTable("scans", columns, SCANS);
}

function drawSitesAndLobes() {
  if (byId("sites")) {
    const own = rows(DATA.site_effects).filter(inView);
    const points = { x: own.map((row) => plain(row.measure)), y: own.map((row) => row.site_share && 100 * row.site_share), text: own.map((row) => plain(row.bundle)) };
    const trace = { ...points, type: "box", boxpoints: "all", pointpos: 0, jitter: 0.6, marker: { size: 5 } };
    drawChart("sites", [trace], "Measure", { title: "Site's share of the variance (%)", range: [-3, 103] });
  }
  if (byId("lobes")) {
    const columns = [column("Lobe", "lobe_a"), column("Lobe", "lobe_b"), column("Bundles", "n_bundles"), column("Streamlines per scan", "mean_count", whole)];
    drawTable("lobes", columns, rows(DATA.lobe_connections).filter(inView));
  }
}

function draw() {
  const [finding] = [...DATA.findings].sort((a, b) => b[5].length - a[5].length);
  offer("labeler", distinct(DATA.grades.labeler), "template");
  offer("stage", distinct(DATA.grades.stage), DATA.analysis.Stage);
  offer("bundle", [...BUNDLES.keys()], finding?.[2] ?? "AF_L", (name) => titled(BUNDLES.get(name)));
  offer("scalar", distinct(DATA.meanProfiles.map((entry) => entry[3])), finding?.[3] ?? "fa");
  const grades = GRADES.filter(inView);
  drawGrades(grades);
  drawStages();
  drawSimilarity(grades);
  if (byId("profiles")) drawProfiles(BUNDLES.get(chosen("bundle")));
  drawRelations(grades);
  drawScans();
  drawSitesAndLobes();
}

start(draw);
