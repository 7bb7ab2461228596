"use strict";
// The study's page. Its state is the menus, and `draw` reads nothing else.

const GRADES = rows(DATA.grades).map((row, index) => ({ ...row, index }));
const SIMILARITY = split(unpack(DATA.similarity), ANALYSED.length);
const MOST_NAMED_SCANS = 80;
const MEASURES = {
  wdsc_within: "overlap within",
  wdsc_between: "overlap between",
  cohort_centroid_distance_mm: "centroid distance",
  mean_count: "streamline count",
  count_cv: "count CV",
};

const heldByStudy = () => ["labeler", "stage"].map(chosen);
const titleOf = (row) => titled(BUNDLES.get(row.bundle));
const measureName = (name) => MEASURES[name] ?? plain(name.replace("icc_a1_", "ICC of ").replace("kai_khan_icc_", "along-tract ICC of "));

function drawGrades(grades) {
  const columns = [
    ...gradeColumns(titleOf),
    column("Overlap within", "wdsc_within", two),
    column("Overlap between", "wdsc_between", two),
    PEOPLE_NEEDED,
    column("Whole-brain streamlines", "mean_count", whole),
    column("Doubtful scans", "n_doubtful"),
    column("Absent, left out", "n_absent"),
  ];
  byId("grades").order ??= { by: 1, sign: -1 };
  drawTable("grades", columns, grades, ({ bundle }) => showBundle({ bundle }));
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
    [`Median ICC of ${gradedName()}`, (row) => median(GRADES.filter(same(row)).map(withChosenGrade).filter(({ grade }) => grade).map(({ estimate }) => estimate)), two],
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

const TOOL_MEASURES = {
  dice_within: "Dice ↑",
  wdsc_within: "Weighted Dice ↑",
  adjacency_voxel_mm_within: "Adjacency of voxels (mm) ↓",
  adjacency_streamline_mm_within: "Adjacency of streamlines (mm) ↓",
  density_correlation_within: "Density correlation ↑",
  wdsc_between: "Weighted Dice between people",
  mean_volume_mm3: "Volume (mm³)",
  absent_share: "Share of scans in which it is absent",
};

function drawTools() {
  if (!byId("tools")) return;
  const own = rows(DATA.tool_comparison).filter(({ stage }) => stage === chosen("stage"));
  const cell = (row) => {
    if (!row?.n_bundles) return "n/a";
    const show = row.measure === "mean_volume_mm3" ? whole : two;
    return `${show(row.estimate)} ± ${show(row.sd_bundles)}${row.p_fdr === null ? "" : ` (${pValue(row.p_fdr)})`}`;
  };
  const find = (measure, labeler) => own.find((row) => row.measure === measure && row.labeler === labeler);
  const columns = [
    ["Between a person's scans", (measure) => TOOL_MEASURES[measure] ?? `${measure.replace("icc_a1_", "ICC of ")} ↑`],
    ...distinct(own.map((row) => row.labeler)).map((labeler) => [labeler, (measure) => cell(find(measure, labeler))]),
    ["Bundles", (measure) => distinct(own.filter((row) => row.measure === measure).map((row) => row.n_bundles)).join(", ")],
  ];
  drawTable("tools", columns, distinct(own.map((row) => row.measure)), null, "Only one tool has this stage.");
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
  // Many names could not be read, and laying them out would take seconds.
  const isCrowded = ANALYSED.length > MOST_NAMED_SCANS;
  const scans = { ...axis, title: isCrowded ? "Scan (point at one for its name)" : "Scan", ...(isCrowded && { tickvals: [] }) };
  byId("similarity").style.height = `${Math.min(170 + 14 * grades.length, 1000)}px`;
  drawChart("similarity", heldByStudy(), [trace], scans, { ...axis, title: "Bundle", autorange: "reversed" });
  const columns = [column("Bundle", "bundle"), column("Against", "reference_stage"), ...TEST_COLUMNS];
  drawTable("shape-tests", columns, rows(DATA.shape_tests).filter(inView), null, "This is the first stage.");
}

function drawFindingsOnBundle(bundle) {
  const significant = significantPlaces();
  const lines = unpackLines(bundle.lines);
  const nodes = split(unpack(bundle.nodes).map(Math.round), bundle.lines.points);
  const trace = linesTrace(lines, "bundle", nodes.flatMap((line) => [...line, -1].map((node) => (significant.includes(node) ? "#d55e00" : "#8fa6ba"))));
  const firsts = lines.map((line, index) => [nodes[index][0] < nodes[index].at(-1) ? line[0] : line.at(-1)]);
  const dots = { ...linesTrace(firsts, "node 0"), mode: "markers", marker: { size: 2, color: "#1d2733" } };
  drawTurnable("turnable", heldByFindings(), [trace, dots], { subject: bundle.name, fromRight: median(lines.flat().map(([x]) => x)) > 10 });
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
    drawChart("correlations", heldByStudy(), [trace], { title: "", showgrid: false }, { title: "", showgrid: false, autorange: "reversed" });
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
  drawChart("sampling", heldByStudy(), traces, { title: "Streamlines per scan (count)", exponentformat: "none", ...scale }, { title: "Overlap (weighted Dice)", range: [0, 1.02] });
}

function drawSitesAndLobes() {
  if (byId("sites")) {
    const own = rows(DATA.site_effects).filter(inView);
    const points = { x: own.map((row) => plain(row.measure)), y: own.map((row) => row.site_share && 100 * row.site_share), text: own.map((row) => plain(row.bundle)) };
    const trace = { ...points, type: "box", boxpoints: "all", pointpos: 0, jitter: 0.6, marker: { size: 5 } };
    drawChart("sites", heldByStudy(), [trace], "Measure", { title: "Site's share of the variance (%)", range: [-3, 103] });
  }
  if (byId("lobes")) {
    const columns = [column("Lobe", "lobe_a"), column("Lobe", "lobe_b"), column("Bundles", "n_bundles"), column("Streamlines per scan", "mean_count", whole)];
    drawTable("lobes", columns, rows(DATA.lobe_connections).filter(inView));
  }
}

function draw() {
  offerTests();
  const finding = strongestFinding();
  offer("labeler", distinct(DATA.grades.labeler), "template");
  const reported = new Set(GRADES.filter(({ labeler }) => labeler === chosen("labeler")).map(({ bundle }) => bundle));
  offer("stage", distinct(DATA.grades.stage), DATA.analysis.Stage);
  offer("bundle", [...BUNDLES.keys()].filter((name) => reported.has(name)), finding?.bundle ?? "AF_L", (name) => titled(BUNDLES.get(name)));
  offer("scalar", distinct(DATA.meanProfiles.map((entry) => entry[3])), finding?.scalar ?? "fa");
  drawOverview(chosenGrades());
  drawPersons();
  drawCohort();
  if (byId("profiles")) {
    drawEffects(BUNDLES.get(chosen("bundle")));
    if (shown("turnable", HAS_NODES)) drawInSight(byId("turnable"), () => drawFindingsOnBundle(BUNDLES.get(chosen("bundle"))));
  }
  // The rest is the same for every bundle, and slow to draw for a large cohort.
  const view = [chosen("labeler"), chosen("stage")].join();
  if (view !== draw.view) drawStudy();
  if (view !== draw.view || gradedOn() !== draw.gradedOn) drawReliability();
  Object.assign(draw, { view, gradedOn: gradedOn() });
  pointAtGrade(titled(BUNDLES.get(chosen("bundle"))));
}

function drawReliability() {
  const grades = chosenGrades();
  drawGrades(grades);
  drawChange(grades, titleOf);
  drawAcrossSites(grades);
  drawStages();
}

function drawStudy() {
  const grades = GRADES.filter(inView);
  drawScans();
  drawConcerns();
  drawExcluded(linkToExcluded);
  drawTools();
  drawInSight(byId("similarity").closest("section"), () => drawSimilarity(grades));
  drawInSight(byId("sampling").closest("section"), () => drawRelations(grades));
  drawSitesAndLobes();
}

startMarks({ scans: SCANS, bundles: [...BUNDLES.keys()], isWholeStudy: true }, drawReview);
start(draw);
