"use strict";
// A person's first screen: whether the scan can be used, with a link from each claim to its evidence.

const CONSEQUENCES = { unusable: ["Left out.", "problem"], mended: ["Mended.", "warning"], note: ["Note.", "aside"] };
const EVIDENCE = { series: "See the series.", registration: "See the registration.", lesion: "See the lesion.", counts: "See the counts.", inputs: "See the inputs." };
const USUAL_SHARE_FOUND = 0.7; // of what this person's best scan has
const LEAST_SHARE_FOUND = 0.2; // of the scan's own bundles with a verdict

const countsInWords = (scan) => ALL_VERDICTS.map((verdict) => [verdict, countOf(scan, verdict)])
  .filter(([verdict, count]) => count || verdict !== UNJUDGED)
  .map(([verdict, count]) => ({ verdict, text: `${count} ${verdict === UNJUDGED ? "not judged" : verdict}` }));
const hasVerdicts = (scan) => resultsOf(scan).bundles.some(({ judged }) => judged);

function drawSummaries(scan) {
  const most = Math.max(...DATA.scans.map((each) => countOf(each, "found")));
  const summaries = DATA.scans.map((each) => {
    const [found, doubtful, , absent] = ALL_VERDICTS.map((verdict) => countOf(each, verdict));
    const isPoor = !each.usable || found < USUAL_SHARE_FOUND * most || found < LEAST_SHARE_FOUND * (found + doubtful + absent);
    const counts = hasVerdicts(each) ? countsInWords(each).map(({ text }) => text).join(", ") : "no verdicts";
    const text = `${each.name}: ${counts}${each.usable ? "" : ", unusable"}`;
    return Object.assign(button(text, "Show this scan", () => choose({ scan: each.name }), each === scan), { className: `summary ${isPoor ? "poor" : ""}` });
  });
  byId("summaries").replaceChildren(...summaries);
}

function usability({ stem, usable, checks }) {
  const name = element("b", stem);
  if (!usable) return [tagOf("unusable", "failed"), " ", name, " enters no table or test of the group level. What follows is shown only to find the fault."];
  if (checks.some(({ consequence }) => consequence === "unusable")) return [tagOf("partly usable", "doubtful"), " ", name, " enters the group level without what is left out here."];
  return [tagOf("usable", "done"), " ", name, " enters the group level whole."];
}

function checkParagraph({ consequence, text, evidence, parts }, scan) {
  const [lead, className] = CONSEQUENCES[consequence];
  const known = resultsOf(scan).bundles.map(({ name }) => name);
  const bundles = distinct(parts.map(({ bundle }) => bundle)).filter((name) => known.includes(name));
  const maps = distinct(parts.map(({ scalar }) => scalar)).filter((name) => resultsOf(scan).scalars.includes(name));
  const links = [...bundles.map((name) => linkToBundle(name)), ...maps.map((scalar) => linkTo(scalar, "bundle-title", { scalar }))];
  const place = evidence === "series" && !scan.series ? "inputs" : evidence === "lesion" && !resultsOf(scan).lesion.bundle ? "inputs" : evidence;
  const see = links.length ? ["See ", listed(links, (link) => link), "."] : [linkTo(EVIDENCE[place], place)];
  return element("p", [element("b", lead), ` ${text} `, ...see], className);
}

function motionLines({ series }) {
  if (!series) return ["Not known, since no DWI was read for this scan."];
  const { MotionMm, MeanFdMm, CorrectedBy } = series.facts;
  const isLarge = MotionMm > DATA.largeMotionMm;
  const moved = Number.isFinite(MotionMm) ? [...(isLarge ? [tagOf("large", "doubtful"), " "] : []), linkTo(`Up to ${fixed(MotionMm, 1)} mm`, "series")] : [linkTo("Not measured", "series")];
  const mean = Number.isFinite(MeanFdMm) ? `, and ${two(MeanFdMm)} mm from volume to volume` : "";
  return [[...moved, `${mean}.`], [correctedBy(CorrectedBy), ...qualityInWords(series.facts)].filter(Boolean).join(" ")];
}

function registrationLines({ registration: { Failed, Score, JudgedOn, Coverage } }) {
  const score = JudgedOn === "bundles" ? "Judged by its bundles" : `Score ${two(Score)}`;
  const least = DATA.leastScores[JudgedOn];
  return [
    [Failed ? tagOf("failed") : tagOf("passed", "done"), " ", linkTo(score, "registration"), least ? `; under ${least} fails.` : "."],
    Failed ? "Its bundles may lie anywhere." : JudgedOn === "bundles" ? "" : `The scan covers ${whole(100 * Coverage)}% of the brain.`,
  ];
}

function drawVerdictCounts(scan) {
  const { bundles } = resultsOf(scan);
  const major = bundles.filter((bundle) => bundle.major);
  const missing = ALL_VERDICTS.slice(1).flatMap((verdict) => {
    const own = withVerdict(major, verdict);
    return own.length ? [" ", tagOf(verdict), " ", listed(own, ({ name }) => linkToBundle(name), 4)] : [];
  });
  const lead = hasVerdicts(scan) ? `Major bundles found: ${withVerdict(major, "found").length} of ${major.length}.` : "These results have no verdicts.";
  byId("missing").replaceChildren(linkTo(lead, "brain-title"), ...missing);
  const counts = listed(countsInWords(scan), ({ verdict, text }) => linkTo(text, "glance-title", { verdicts: verdict }));
  byId("all-verdicts").replaceChildren(...(hasVerdicts(scan) ? [`Of all ${bundles.length}: `, counts, "."] : []));
}

function drawFitness(scan) {
  const paragraphs = (lines) => lines.filter(Boolean).map((line) => element("p", line));
  drawSummaries(scan);
  byId("usability").replaceChildren(...usability(scan));
  byId("motion").replaceChildren(...paragraphs(motionLines(scan)));
  byId("alignment").replaceChildren(...paragraphs(registrationLines(scan)));
  drawVerdictCounts(scan);
  byId("checks").replaceChildren(...scan.checks.map((check) => checkParagraph(check, scan)));
}
