"use strict";

const PROFILES = [...DATA.meanProfiles, ...DATA.effects];

function draw() {
  const finding = strongestFinding();
  const each = (place) => distinct(PROFILES.map((entry) => entry[place]));
  offer("labeler", each(0), "template");
  offer("stage", distinct(DATA.grades.stage ?? each(1)), DATA.analysis.Stage);
  offer("bundle", each(2), finding?.[2]);
  offer("scalar", each(3), finding?.[3] ?? "fa");
  for (const id of ["labeler", "stage"]) byId(id).parentElement.hidden = byId(id).length < 2;
  drawEffects({ name: chosen("bundle") }, draw);
  drawExcluded();
  if (!byId("grades")) return;
  const grades = rows(DATA.grades).filter((row) => row.labeler === chosen("labeler") && row.stage === chosen("stage"));
  drawTable("grades", gradeColumns((row) => row.bundle), grades, ({ bundle }) => showBundle(draw, { bundle }));
}

start(draw);
