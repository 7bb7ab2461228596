"use strict";

const TESTED = rows(DATA.bundle_tests).map(({ labeler, stage, bundle, scalar }) => [labeler, stage, bundle, scalar]);
const PROFILES = DATA.meanProfiles.length ? DATA.meanProfiles : TESTED;

function draw() {
  offerTests();
  const finding = strongestFinding();
  const each = (place) => distinct(PROFILES.map((entry) => entry[place]));
  offer("labeler", each(0), "template");
  offer("stage", distinct(DATA.grades.stage ?? each(1)), DATA.analysis.Stage);
  offer("bundle", each(2), finding?.bundle);
  offer("scalar", each(3), finding?.scalar ?? "fa");
  drawEffects({ name: chosen("bundle") });
  drawPersons();
  drawExcluded();
  const grades = chosenGrades();
  drawOverview(grades);
  if (!byId("grades")) return;
  drawAcrossSites(grades);
  drawChange(grades, (row) => row.bundle);
  drawTable("grades", [...gradeColumns((row) => row.bundle), PEOPLE_NEEDED], grades, ({ bundle }) => showBundle({ bundle }));
  pointAtGrade(chosen("bundle"));
}

start(draw);
