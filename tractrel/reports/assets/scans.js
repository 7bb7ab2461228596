"use strict";
// The study's scans, and what is of concern in each. A concern leads to its evidence on the person's page.

const SCANS = rows(DATA.scans);
const ANALYSED = SCANS.filter(({ state }) => state === "done").map((scan, place) => Object.assign(scan, { place }));
const BUNDLES = new Map(DATA.bundles.map((bundle) => [bundle.name, bundle]));
const VERDICTS = ["found", "doubtful", "absent", "excluded"];
const HAS_VERDICTS = ANALYSED.some((scan) => Number.isFinite(scan.n_found));
const FEW_FOUND = 0.7 * median(ANALYSED.map((scan) => scan.n_found));
const UNUSABLE = new Set(rows(DATA.excluded).filter(({ by }) => by === "tractrel").map(scanName));
const BUNDLES_BY_LABELER = new Map();

/** Only this folder's own people have pages. */
function linkToScan(text, scan, choices = {}) {
  return scan?.page ? linkToPage(text, scan.page, { scan: scanName(scan).split(" ").slice(1).join("_"), ...choices }) : element("span", text);
}

const linkToOwnBundle = (scan, bundle, text = bundle) => (scan?.page ? linkToScan(text, scan, { bundle, at: "bundle-title" }) : linkTo(text, "cohort-title", { bundle }));

function linkToExcluded(text, row) {
  const scan = SCANS.find((own) => scanName(own) === scanName(row));
  return BUNDLES.has(row.bundle) ? linkToOwnBundle(scan, row.bundle, text) : linkToScan(text, scan);
}

/** How each analysed scan stands in one bundle, from `unusualness` in cohort.py. */
function standingsIn([, , packedScores, packedCodes] = []) {
  const [scores, codes] = [packedScores, packedCodes].map((packed) => (packed ? unpack(packed) : []));
  return codes.map(Math.round).map((code, place) => {
    const z = scores[place];
    return { z, feature: DATA.unusual.features[code & 7], verdict: VERDICTS[(code >> 3) & 3], isWorse: code >= 32, isFar: Math.abs(z) > DATA.unusual.limit };
  });
}

/** The names of a scan's bundles that are unusual, and of those with each verdict, for the chosen labeler. */
function bundlesIn(scan) {
  const labeler = chosen("labeler");
  if (!BUNDLES_BY_LABELER.has(labeler)) {
    const lists = ANALYSED.map(() => Object.fromEntries(["unusual", ...VERDICTS].map((kind) => [kind, []])));
    for (const entry of DATA.unusual.bundles.filter(([own]) => own === labeler)) {
      standingsIn(entry).forEach(({ verdict, isWorse, isFar }, place) => {
        for (const kind of isWorse || isFar ? [verdict, "unusual"] : [verdict]) lists[place][kind].push(entry[1]);
      });
    }
    BUNDLES_BY_LABELER.set(labeler, lists);
  }
  return BUNDLES_BY_LABELER.get(labeler)[scan.place];
}

/** Each is its words, and where on the person's page its evidence lies. */
function concernsOf(scan) {
  const own = scan.state === "excluded" ? UNUSABLE.has(scanName(scan)) && "unusable" : scan.state !== "done" && scan.state;
  return [
    own && [own, "top"],
    scan.registration_failed && ["poor registration", "registration"],
    scan.motion_mm > DATA.largeMotionMm && [`moved ${fixed(scan.motion_mm, 1)} mm`, "series"],
    scan.state === "done" && scan.n_found < FEW_FOUND && [`only ${scan.n_found} bundles found`, "glance-title"],
    scan.outlier && ["outlier", "brain-title"],
  ].filter(Boolean);
}

const unusualIn = (scan) => bundlesIn(scan)?.unusual ?? [];
const concernRank = (scan) => (scan.state === "done" ? 1e4 : 1e5) * concernsOf(scan).length + unusualIn(scan).length + (scan.outlier_score ?? 0) / 1e3;

function concernCell(_, scan) {
  const named = (tag, names) => (names.length ? [element("div", [tag, " ", listed(names, (name) => linkToOwnBundle(scan, name), 3)])] : []);
  const [unusual, unseen] = [unusualIn(scan), scan.outside_view?.split(", ") ?? []];
  return [
    ...concernsOf(scan).flatMap(([text, at]) => [linkToScan(tagOf(text, "failed"), scan, { at }), " "]),
    ...(scan.state === "excluded" ? [linkTo(tagOf("excluded"), "excluded-title"), " "] : []),
    scan.note ?? "",
    ...named(tagOf(`${unusual.length} unusual`, "doubtful"), unusual),
    ...named(tagOf(`${unseen.length} out of view`, ""), unseen),
  ];
}

function verdictColumn(title, verdict) {
  const names = (scan) => bundlesIn(scan)?.[verdict];
  const show = (count, scan) => (count ? Object.assign(linkToScan(`${count}`, scan, { verdicts: verdict, at: "glance-title" }), { title: names(scan).join(", ") }) : count ?? "n/a");
  return [title, (scan) => names(scan)?.length, show];
}

function drawScans() {
  const ifKnown = (title, name, show, at) => {
    const cell = (value, scan) => (value === null ? "n/a" : linkToScan(show(value, scan), scan, { at }));
    return DATA.scans[name]?.some((value) => value !== null) ? [column(title, name, cell)] : [];
  };
  const one = (value) => fixed(value, 1);
  const columns = [
    ["Scan", scanName, (name, scan) => linkToScan(name, scan)],
    ["Concern", concernRank, concernCell],
    ...(HAS_VERDICTS ? [verdictColumn("Found", "found"), verdictColumn("Doubtful", "doubtful"), verdictColumn("Absent", "absent")] : []),
    ...(distinct(ANALYSED.map(({ protocol }) => protocol)).length > 1 ? [column("Protocol", "protocol")] : []),
    ...ifKnown("Motion (mm)", "motion_mm", one, "series"),
    ...ifKnown("Mean FD (mm)", "mean_fd_mm", two, "series"),
    ...ifKnown("Dark slices", "n_dark_slices", whole, "series"),
    ...ifKnown("SNR", "snr", whole, "series"),
    ...(distinct(ANALYSED.map(({ unwarped }) => unwarped)).length > 1 ? ifKnown("Unwarped", "unwarped", (value) => (value ? "yes" : "no"), "series") : []),
    ...ifKnown("Registration", "registration_score", (score, scan) => `${two(score)} (${scan.registered_from}${scan.warp_shared ? ", shared" : ""})`, "registration"),
    column("Outlier score", "outlier_score", one),
    ...ifKnown("Warnings", "n_warnings", whole, "top"),
    ["", () => "", (_, scan) => markControls(scan)],
  ];
  byId("scans").order ??= { by: 1, sign: -1 };
  drawTable("scans", columns, SCANS);
}

/** For the first screen: the scans that gave no results, and those that are used but want a look. */
function drawConcerns() {
  const line = (lead, scans, show) => (scans.length ? [element("li", [`${lead}: `, listed(scans, show, 3), "."])] : []);
  const withConcerns = (scan) => linkToScan(`${scanName(scan)} (${concernsOf(scan).map(([text]) => text).join(", ")})`, scan);
  const absent = ANALYSED.reduce((sum, scan) => sum + bundlesIn(scan).absent.length, 0);
  const lines = [
    ...line("Without results", SCANS.filter(({ state }) => !["done", "excluded"].includes(state)), withConcerns),
    ...(absent ? [element("li", [linkTo(`${counted(absent, "absent bundle")}`, "scans-title"), " in all: not measured."])] : []),
    ...line("Used, but of concern", ANALYSED.filter((scan) => concernsOf(scan).length), withConcerns),
  ];
  byId("concerns").replaceChildren(...lines);
}
