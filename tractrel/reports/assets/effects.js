"use strict";
// Profiles, tests, curves and forest plots. Nodes are places in DATA.nodes until they are drawn.

const BANDS = ["poor", "moderate", "good", "excellent"];
const CORRECTIONS = { p_tfce: "clusters (TFCE)", p_fwe: "single nodes", p_tfce_fixed: "clusters, at these sites", p_fwe_fixed: "single nodes, at these sites", p_fdr: "false discovery rate", p_fdr_fixed: "false discovery rate, at these sites" };
// Under --asymmetry, tests go by the name of a pair, and either side shows them.
const sidesOf = (name) => (Object.hasOwn(DATA.analysis.Pairs ?? {}, name) ? DATA.analysis.Pairs[name] : [name]);
const interval = (row, show = two) => (Number.isFinite(row?.ci_low) ? `${show(row.ci_low)} to ${show(row.ci_high)}` : "n/a");
const STYLES = {
  text: null,
  two,
  precise,
  p: pValue,
  pOrNote: (value, row) => (value === null ? row.note ?? "n/a" : pValue(value)),
  withInterval: (value, row) => `${precise(value)} (${interval(row, precise)})`,
};
// Per the step that the term's words name. Folders of earlier releases have neither.
const scaled = (row) => (row.in_words ? STYLES.withInterval(row.scaled_estimate, { ci_low: row.scaled_ci_low, ci_high: row.scaled_ci_high }) : STYLES.withInterval(row.estimate, row));
Object.assign(STYLES, { scaled: (_, row) => scaled(row), inWords: (term, row) => row.in_words ?? term });
const GRADED_BY = { repeatability_icc: "Same-site ICC", reproducibility_icc: "Other-site ICC" };
const HAS_NODES = DATA.nodes.length > 1;
const ZERO_LINE = { type: "line", xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0, line: { dash: "dot", width: 1 } };

const bundleKey = ({ labeler, stage, bundle }) => JSON.stringify([labeler, stage, bundle]);
const OTHER_GRADES = new Map(DATA.otherGrades.map(([scalar, table]) => [scalar, new Map(rows(table).map((row) => [bundleKey(row), row]))]));
// Grades are for the chosen scalar. Without one, they are for what `grades.tsv` has.
const gradedOn = () => (OTHER_GRADES.has(chosen("scalar")) ? chosen("scalar") : DATA.analysis.GradedOn);
const gradedName = () => (gradedOn() === "volume" ? "volume" : gradedOn().toUpperCase());
const UNGRADED = { grade: null, grade_at_best: null, estimate: null, ci_low: null, ci_high: null, n: 0, unadjusted: null, note: "not measured" };
const withChosenGrade = (row) => (OTHER_GRADES.has(gradedOn()) ? { ...row, ...(OTHER_GRADES.get(gradedOn()).get(bundleKey(row)) ?? UNGRADED) } : row);
const inView = (row) => row.labeler === chosen("labeler") && row.stage === chosen("stage");
const ofLabeler = (table) => rows(table ?? {}).filter((row) => row.labeler === chosen("labeler"));
const chosenGrades = () => rows(DATA.grades).filter(inView).map(withChosenGrade);
const SIZES = new Map(rows(DATA.sample_size).map((row) => [bundleKey(row) + row.measure, row]));
const sizeOf = (row) => SIZES.get(bundleKey(row) + gradedOn());

const DETECTABLE = new Map(rows(DATA.detectable).map((row) => [bundleKey(row) + row.measure, row]));
const detectableIn = (row) => DETECTABLE.get(`${bundleKey(row)}sdc_${gradedOn()}`);

const span = (low, high) => (Number.isFinite(low) ? ` (${whole(low)} to ${whole(high)})` : "");
const peopleNeeded = (name, title = "People needed") => [title, (row) => sizeOf(row)?.[name], (value, row) => (value ? whole(value) + span(sizeOf(row)[`${name}_ci_low`], sizeOf(row)[`${name}_ci_high`]) : "n/a")];
const PEOPLE_NEEDED = peopleNeeded("n_per_group");

/** The entries of a list of [labeler, stage, bundle, scalar, ...] that match the choices. */
function forChoice(entries, stage = DATA.analysis.Stage) {
  return entries.filter(([labeler, own, bundle, scalar]) => (
    labeler === chosen("labeler") && own === stage && sidesOf(bundle).includes(chosen("bundle")) && scalar === chosen("scalar")
  ));
}

const foundIn = (entry) => entry[5][chosen("correction")] ?? [];
const significantPlaces = () => distinct(forChoice(DATA.findings).flatMap(foundIn)).sort((a, b) => a - b);

function strongestFinding() {
  const finding = [...DATA.findings].sort((a, b) => foundIn(b).length - foundIn(a).length)[0];
  return finding && { bundle: sidesOf(finding[2])[0], scalar: finding[3] };
}

function withBand(packed, name, shade, x = DATA.nodes) {
  const [y, low, high] = split(unpack(packed), x.length);
  const bands = runsOf([...x.keys()].filter((place) => low[place] !== null && high[place] !== null)).map(([first, last]) => {
    const part = (values) => values.slice(first, last + 1);
    const outline = { x: [...part(x), ...part(x).reverse()], y: [...part(low), ...part(high).reverse()] };
    return { ...outline, mode: "none", fill: "toself", fillcolor: `${shade}30`, showlegend: false, hoverinfo: "skip" };
  });
  return [...bands, { mode: "lines", name: plain(name), x, y, line: { color: shade }, hovertemplate: "%{x:.4~g}: about %{y:.3~g}" }];
}

function gradeColumns(name) {
  const isAdjusted = DATA.grades.measure[0].startsWith("adjusted");
  const tag = (_, row) => (row.grade ? [element("span", row.grade, `tag ${row.grade}`), row.grade_at_best === row.grade ? "" : ` to ${row.grade_at_best}`] : row.note ?? "n/a");
  return [
    ["Bundle", name],
    ["Grade", (row) => (row.grade ? row.ci_low : null), tag],
    column(`${GRADED_BY[DATA.analysis.GradedBy] ?? (isAdjusted ? "Adjusted ICC" : "ICC")} of ${gradedName()}`, "estimate", two),
    column("95% interval", "ci_low", (_, row) => interval(row)),
    column("People", "n"),
    ...(isAdjusted ? [column("Unadjusted", "unadjusted", two)] : []),
  ];
}

const fileLink = (path, text) => Object.assign(element("a", text), { href: [...DATA.folder, ...path.split("/")].map(encodeURIComponent).join("/") });

/** The words that say what a chart of the tests holds. They are of the tested stage, whichever is chosen. */
const heldByTests = () => [chosen("bundle"), chosen("scalar"), chosen("labeler"), DATA.analysis.Stage, DATA.analysis.Test];
const heldByFindings = () => [...heldByTests(), CORRECTIONS[chosen("correction")]];

function drawAlong(bundle) {
  byId("stage-note").hidden = chosen("stage") === DATA.analysis.Stage;
  byId("stage-note").textContent = `The profiles and tests here are of the ${DATA.analysis.Stage} stage. For those of the ${chosen("stage")} stage, run the group level with --stage ${chosen("stage")}.`;
  const [x, title] = [nodeAxis(bundle), scalarTitle(chosen("scalar"))];
  byId("bundle-title").textContent = HAS_NODES ? `Along ${titled(bundle)}` : "Tests of the bundles' means";
  const shapes = runsOf(significantPlaces()).map(([first, last]) => (
    { type: "rect", x0: DATA.nodes[first] - 0.5, x1: DATA.nodes[last] + 0.5, yref: "paper", y0: 0, y1: 1, fillcolor: "#d55e0022", line: { width: 0 }, layer: "below" }
  ));
  const bands = (entries) => forChoice(entries).flatMap((entry, index) => withBand(entry[5], entry[4], colour(index)));
  const means = bands(DATA.meanProfiles);
  if (shown("profiles", HAS_NODES && DATA.meanProfiles.length)) {
    const values = means.filter(({ mode }) => mode === "lines").flatMap(({ y }) => y.filter(Number.isFinite));
    const [low, high] = [Math.min(...values), Math.max(...values)];
    // Wider intervals than this run off the plot; they are stored only up to a whole span beyond it.
    const range = values.length ? [low - 0.25 * (high - low), high + 0.25 * (high - low)] : [0, 1];
    drawChart("profiles", heldByFindings(), means, x, { title, range }, { shapes });
  }
  if (shown("effect", HAS_NODES && forChoice(DATA.effects).length)) {
    drawChart("effect", heldByFindings(), bands(DATA.effects), x, DATA.analysis.Asymmetry ? `(left − right) / (left + right) of ${plain(chosen("scalar").toUpperCase())}` : `Effect on ${title}`, { shapes: [...shapes, ZERO_LINE], showlegend: true });
  }
  const reliability = forChoice(DATA.nodeReliability, chosen("stage")).flatMap((entry) => withBand(entry[4], "ICC", colour(0)));
  if (shown("node-reliability", HAS_NODES && reliability.length)) {
    const y = { title: `ICC(A,1) of ${plain(chosen("scalar").toUpperCase())}`, range: [-0.25, 1.02] };
    drawChart("node-reliability", ["bundle", "scalar", "labeler", "stage"].map(chosen), reliability, x, y, { shapes: [{ ...ZERO_LINE, y0: 0.75, y1: 0.75 }], showlegend: false });
  }
}

function drawCurves() {
  const curves = forChoice(DATA.curves).filter((entry) => entry[4] === chosen("variable"));
  if (!shown("curve", curves.length)) return;
  const traces = curves.flatMap(([, , , , , level, first, last, packed], index) => {
    const count = unpack(packed).length / 3;
    return withBand(packed, level, colour(index), Array.from({ length: count }, (_, place) => first + ((last - first) * place) / (count - 1)));
  });
  drawChart("curve", heldByTests(), traces, plain(chosen("variable")), `Mean ${scalarTitle(chosen("scalar"))}`);
}

function drawForest() {
  const own = (table) => rows(table).filter((row) => ["labeler", "bundle", "scalar"].every((name) => row[name] === chosen(name)));
  const [sites, pooled] = [own(DATA.site_tests), own(DATA.bundle_tests)];
  if (!shown("forest", sites.length)) return;
  const traces = pooled.map((all, index) => {
    const these = { estimate: all.estimate_fixed, ci_low: all.ci_low_fixed, ci_high: all.ci_high_fixed };
    const points = [...sites.filter(({ term }) => term === all.term), these, all];
    const reach = (end) => points.map((row) => (row[end] === null ? null : Math.abs(row[end] - row.estimate)));
    return {
      mode: "markers",
      name: plain(`${all.term}: I² ${fixed(100 * all.i2, 0)}%`),
      x: points.map((row) => row.estimate),
      y: points.map((row) => (row === all ? "<b>Sites in general</b>" : row === these ? "<b>These sites</b>" : `${plain(row.site)} (${row.n})`)),
      error_x: { symmetric: false, array: reach("ci_high"), arrayminus: reach("ci_low") },
      marker: { color: colour(index), size: points.map((row) => (row.site ? 8 : 15)), symbol: points.map((row) => (row.site ? "square" : "diamond")) },
    };
  });
  const zero = { type: "line", yref: "paper", x0: 0, x1: 0, y0: 0, y1: 1, line: ZERO_LINE.line };
  drawChart("forest", heldByTests(), traces, `Effect on mean ${scalarTitle(chosen("scalar"))}`, { title: "", type: "category", autorange: "reversed" }, { shapes: [zero], showlegend: true });
}

/** The menus that choose among the tests, which the bundle that is offered first depends on. */
function offerTests() {
  offer("correction", DATA.corrections, DATA.analysis.Correction, (name) => CORRECTIONS[name]);
  offer("variable", distinct(DATA.curves.map((entry) => entry[4])));
}

function drawEffects(bundle) {
  drawAlong(bundle);
  byId("bundle-title").parentElement.hidden = !(HAS_NODES || DATA.analysis.Test || DATA.curves.length || DATA.sections.length);
  drawCurves();
  drawForest();
  const spans = (places) => runsOf(places).map((ends) => distinct(ends).map((end) => DATA.nodes[end]).join(" to ")).join(", ");
  const names = [column("Bundle", 2), column("Scalar", 3), column("Term", 4)];
  const own = DATA.findings.filter((entry) => entry[0] === chosen("labeler") && foundIn(entry).length);
  const nodes = ["Nodes", (entry) => foundIn(entry).length, (_, entry) => spans(foundIn(entry))];
  const show = ({ bundle, scalar }) => (bundle || scalar) && showBundle({ bundle: sidesOf(bundle)[0], scalar });
  for (const section of DATA.sections) drawSection(section, show);
  if (shown("findings", HAS_NODES && DATA.corrections.length)) {
    drawTable("findings", [...names, nodes], own, (entry) => show({ bundle: entry[2], scalar: entry[3] }), DATA.effects.length || !DATA.analysis.Untested ? "No node is significant." : "No node could be tested.");
  }
  drawStretches(show);
}

/** One test's table, as its `Section` declares it. */
function drawSection({ id, table, columns, order, untested }, show) {
  const tests = ofLabeler(DATA[table]);
  if (!shown(id, tests.length)) return;
  const present = columns.filter(([, name]) => name in DATA[table]);
  byId(id).order ??= { by: present.findIndex(([, name]) => name === order), sign: 1 };
  const why = DATA.analysis.Tested?.length === 0 ? `No test, since ${tests[0].note}.` : untested;
  drawTable(id, present.map(([title, name, style]) => column(title, name, STYLES[style])), tests.filter(({ p }) => !untested || p !== null), show, why);
}

function drawStretches(show) {
  const correction = (row) => (row.extent === "bundle" ? chosen("correction").replace("p_tfce", "p_fwe") : chosen("correction"));
  const found = rows(DATA.stretches).filter((row) => row.labeler === chosen("labeler") && row.correction === correction(row));
  if (!shown("stretches", HAS_NODES && found.length)) return;
  const columns = [
    ...["Bundle", "Scalar"].map((name) => column(name, name.toLowerCase())),
    column("Term", "term", (term, row) => row.in_words ?? term),
    column("Nodes", "first_node", (first, row) => (row.extent === "bundle" ? "their mean" : distinct([first, row.last_node]).join(" to "))),
    column("Peak", "peak_node", (node, row) => (row.x_mm === null ? `${node ?? ""}` : `${node}, at (${[row.x_mm, row.y_mm, row.z_mm].map(Math.round).join(", ")}) mm`)),
    column("Effect there (95% interval)", "estimate", (_, row) => scaled(row)),
    column("Corrected p", "p_corrected", pValue),
    column("Figure", "figure", (path) => (path ? fileLink(path, "SVG") : "")),
  ];
  drawTable("stretches", columns, found, show);
}

function drawChange(grades, name) {
  const known = grades.filter((row) => Number.isFinite(detectableIn(row)?.estimate));
  if (!shown("change", known.length)) return;
  const columns = [
    ["Bundle", name],
    [`Smallest detectable change of ${gradedName()} (95% interval)`, (row) => detectableIn(row).estimate, (value, row) => STYLES.withInterval(value, detectableIn(row))],
    peopleNeeded("n_paired", "People needed, before and after"),
  ];
  drawTable("change", columns, known, ({ bundle }) => showBundle({ bundle }));
}

function drawAcrossSites(grades) {
  if (!byId("across-sites")) return;
  const columns = [["repeatability", "Same site"], ["reproducibility", "Other site"]].flatMap(([kind, title]) => [
    column(`${title}: ICC`, `${kind}_icc`, two),
    column("Detectable change", `${kind}_sdc`, precise),
    peopleNeeded(`${kind}_n_paired`),
  ]);
  drawTable("across-sites", [column("Bundle", "bundle"), ...columns], grades);
}

/** Tints the chosen bundle's row among the grades, and scrolls the table to it. */
function pointAtGrade(name) {
  for (const row of byId("grades").querySelectorAll("tbody tr")) {
    if (row.classList.toggle("chosen", row.firstChild.textContent === name)) byId("grades").scrollTop = row.offsetTop - byId("grades").clientHeight / 2;
  }
}

/** One row for each scan and reason. `linked` may turn the words for a part into a link to it. */
function drawExcluded(linked = (text) => text) {
  if (!byId("excluded")) return;
  const named = (value) => value && value !== "n/a";
  const ofLabelers = byId("labeler").length > 1;
  const words = (row) => [named(row.scalar) && `the map ${row.scalar}`, named(row.nodes) && `nodes ${row.nodes}`, named(row.bundle) && row.bundle, ofLabelers && named(row.labeler) && row.labeler].filter(Boolean).join(" of ") || "the whole scan";
  const merged = new Map();
  for (const row of rows(DATA.excluded)) {
    const key = JSON.stringify([row.participant_id, row.session_id, row.run, row.by, row.reason]);
    if (!merged.has(key)) merged.set(key, { ...row, parts: [] });
    merged.get(key).parts.push(row);
  }
  const leftOut = ["Left out", words, (_, { parts }) => listed(parts, (part) => linked(words(part), part), Infinity)];
  const columns = [column("Person", "participant_id"), column("Session", "session_id"), column("Run", "run"), leftOut, column("By", "by"), column("Reason", "reason")];
  drawTable("excluded", columns, [...merged.values()], null, "Nothing was left out.");
}
