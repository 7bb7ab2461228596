"use strict";
// A study's first screen: what was found, and how reliable the measures are. Each claim leads to its evidence.

const ALPHA = 0.05;

const onceEach = (items, key) => items.filter((item, place) => items.findIndex((other) => other[key] === item[key]) === place);

/** For each kind of test, the bundles that have a finding. */
function kindsOfFinding() {
  const along = DATA.findings.filter((entry) => HAS_NODES && entry[0] === chosen("labeler") && foundIn(entry).length);
  const inTables = DATA.sections.filter(({ finding }) => finding).map(({ finding, table, id }) => (
    { words: finding, at: id, found: ofLabeler(DATA[table]).filter((row) => row.p_fwe !== null && row.p_fwe <= ALPHA) }
  ));
  const longestFirst = along.sort((a, b) => foundIn(b).length - foundIn(a).length).map(([, , bundle, scalar]) => ({ bundle, scalar }));
  return [{ words: "along", at: "bundle-title", found: longestFirst }, ...inTables].filter(({ found }) => found.length);
}

function testLine() {
  if (!byId("effects")) return !DATA.persons && ["No test was asked for. The option --test names a column to test."];
  const where = kindsOfFinding().flatMap(({ words, at, found }, place) => [
    `${place ? "; " : ""}${words} `,
    listed(onceEach(found, "bundle"), ({ bundle, scalar }) => linkTo(bundle, at, { bundle: sidesOf(bundle)[0], ...(scalar && { scalar }) })),
  ]);
  const tests = DATA.sections.filter(({ finding }) => finding).flatMap(({ table }) => rows(DATA[table]));
  const isTested = tests.some((row) => row.p !== null || Number.isFinite(row.p_fwe_fixed));
  const outcome = isTested ? ": nothing is significant after correction." : `: there is no test, since ${tests[0]?.note ?? "nothing was measured"}.`;
  return [linkTo(`Test of ${DATA.analysis.Test}`, "effects"), ...(where.length ? [": significant ", ...where, "."] : [outcome])];
}

function personsLine() {
  if (!DATA.persons) return null;
  const people = ofLabeler(DATA.persons.scores);
  const unlike = people.filter(({ p }) => p !== null && p <= ALPHA).sort((a, b) => b.score - a.score);
  const names = listed(unlike, ({ participant_id: person }) => linkTo(person, "person-title", { person }));
  return [linkTo("Unlike the controls", "persons-figure"), `: ${unlike.length} of ${people.length} people`, ...(unlike.length ? [" (", names, ")"] : []), ". Chance gives one in twenty."];
}

const errorCheck = () => ofLabeler(DATA.error_checks).findLast(({ scalar }) => scalar === gradedOn());

function changesLine() {
  const changes = onceEach(ofLabeler(DATA.person_changes), "participant_id");
  if (!errorCheck()) return null;
  const lead = "People who changed by more than their own noise";
  const names = listed(changes, (row) => linkTo(`${row.participant_id} in ${row.bundle}`, "person-changes"), 3);
  return [changes.length ? linkTo(lead, "person-changes") : lead, `: ${changes.length} of ${errorCheck().n}`, ...(changes.length ? [" (", names, ")"] : []), "."];
}

function figuresLine() {
  const isOwn = (name) => name.startsWith(`${chosen("labeler")}_`);
  const ownFirst = [...DATA.figures].sort((a, b) => isOwn(b) - isOwn(a));
  return ownFirst.length && ["Figures for a paper: ", listed(ownFirst, (name) => fileLink(`figures/${name}.svg`, name), 3), "."];
}

function gradesLine(grades) {
  const graded = grades.filter(({ grade }) => grade);
  if (!graded.length) return [`Reliability cannot be graded: ${grades[0]?.note ?? "these tables have no repeated scans"}.`];
  const trusted = graded.filter(({ grade }) => BANDS.indexOf(grade) >= BANDS.indexOf("good")).length;
  const rest = graded.length < grades.length ? ` ${grades.length - graded.length} lack the evidence for a grade.` : "";
  const typical = ` The median ICC is ${two(median(graded.map(({ estimate }) => estimate)))}.`;
  return [linkTo(`${trusted} of ${counted(grades.length, "bundle")}`, "trust"), ` ${trusted === 1 ? "is" : "are"} shown to have good or excellent reliability of ${gradedName()}.${typical}${rest}`];
}

/** Of the median bundle. */
function planningLines(grades) {
  const link = (text, at) => (byId(at) ? linkTo(text, at) : text);
  const sizes = [...SIZES.values()].filter((row) => inView(row) && row.measure === gradedOn());
  const people = (name) => {
    const [needed, fewest, most] = ["", "_ci_low", "_ci_high"].map((end) => median(sizes.map((row) => row[name + end])));
    return Number.isFinite(needed) && whole(needed) + span(fewest, most);
  };
  const designs = [people("n_per_group") && `${people("n_per_group")} in each group`, people("n_paired") && `${people("n_paired")} scanned before and after`].filter(Boolean);
  const change = median(grades.map((row) => detectableIn(row)?.estimate));
  return [
    Number.isFinite(change) && [link("Smallest detectable change", "change"), ` in one person: ${change.toPrecision(2)} in a typical bundle's ${gradedName()}.`],
    designs.length && [link("People needed", "trust"), `: ${designs.join(", or ")}, to find a difference of ${DATA.analysis.EffectPercent}% in a typical bundle's ${gradedName()}.`],
  ];
}

function errorBarsLine() {
  return errorCheck() && [linkTo("Error bars", "error-checks"), `: ${whole(100 * errorCheck().coverage)}% of the differences in ${gradedName()} between repeats lie within their 95% interval.`];
}

function drawOverview(grades) {
  const fill = (id, lines) => byId(id).replaceChildren(...lines.filter(Boolean).map((line) => element("li", line)));
  fill("found", [testLine(), personsLine(), changesLine(), figuresLine()]);
  fill("reliable", [gradesLine(grades), ...planningLines(grades), errorBarsLine()]);
}
