"use strict";

const TESTED = rows(DATA.bundle_tests).map(({ labeler, stage, bundle, scalar }) => [labeler, stage, bundle, scalar]);
const PROFILES = DATA.meanProfiles.length ? DATA.meanProfiles : TESTED;

function draw() {
  const finding = strongestFinding();
  const each = (place) => distinct(PROFILES.map((entry) => entry[place]));
  offer("labeler", each(0), "template");
  offer("stage", distinct(DATA.grades.stage ?? each(1)), DATA.analysis.Stage);
  offer("bundle", each(2), finding?.bundle);
  offer("scalar", each(3), finding?.scalar ?? "fa");
  for (const id of ["labeler", "stage"]) byId(id).parentElement.hidden = byId(id).length < 2;
  drawEffects({ name: chosen("bundle") }, draw);
  drawOverview();
  drawPersons();
  drawExcluded();
  if (!byId("grades")) return;
  const grades = rows(DATA.grades).filter((row) => row.labeler === chosen("labeler") && row.stage === chosen("stage")).map(withChosenGrade);
  drawAcrossSites(grades);
  drawTable("grades", [...gradeColumns((row) => row.bundle), PEOPLE_NEEDED], grades, ({ bundle }) => showBundle(draw, { bundle }));
  pointAtGrade(chosen("bundle"));
}

start(draw);
