"use strict";
// A scan's series: how it was acquired and corrected, and each volume's motion and dark slices.

const correctedBy = (maker) => (maker ? `Corrected by ${maker}.` : maker === false && "Not corrected.");

function qualityInWords({ DarkSlices, DarkSlicesFound, Snr, Unwarped }) {
  const dark = DarkSlicesFound > (DarkSlices ?? 0) ? `Dark slices found: ${DarkSlicesFound}.` : "";
  return [dark, Number.isFinite(DarkSlices) && `Dark slices replaced: ${DarkSlices}.`, Snr && `SNR ${whole(Snr)}.`, Unwarped === false && "Not unwarped.", Unwarped && "Unwarped."];
}

function seriesSummary(facts) {
  const { BValues, Directions, VoxelMm, MotionMm, MeanFdMm, DistortionMm, VolumesLeftOut } = facts;
  return [
    BValues && VoxelMm && `${Directions} directions at b = ${BValues.join(", ")}, in voxels of ${VoxelMm.map((mm) => Number(precise(mm))).join(" × ")} mm.`,
    correctedBy(facts.CorrectedBy),
    Number.isFinite(MotionMm) && `The head moved by up to ${fixed(MotionMm, 1)} mm; over ${DATA.largeMotionMm} mm counts as large.`,
    Number.isFinite(MeanFdMm) && `The mean framewise displacement is ${two(MeanFdMm)} mm.`,
    VolumesLeftOut && `Volumes left out: ${VolumesLeftOut.join(", ")}.`,
    ...qualityInWords(facts),
    DistortionMm && facts.Unwarped && `That moved a typical voxel by ${fixed(DistortionMm, 1)} mm.`,
  ].filter(Boolean).join(" ");
}

function drawSeries(scan) {
  byId("series").hidden = !scan.series;
  if (!scan.series) return;
  byId("series-summary").textContent = seriesSummary(scan.series.facts);
  byId("correction").hidden = !scan.series.volumes;
  showOwn(".before-and-after", scan);
  if (scan.series.volumes) drawVolumes(scan, scan.series);
}

function drawVolumes(scan, { volumes, facts }) {
  const leftOut = facts.VolumesLeftOut ?? [];
  const x = Array.from({ length: volumes.bval.length + leftOut.length }, (_, at) => at + 1).filter((at) => !leftOut.includes(at));
  const text = rows(volumes).map((row) => `b = ${whole(row.bval)}, volume ${row.original_volume} of ${plain(row.original_file)}`);
  const line = (name, y, more) => ({ name, x, y, text, mode: "lines", ...more });
  const poses = [..."xyz"].flatMap((axis, index) => [
    line(`shift ${axis}`, volumes[`trans_${axis}`], { line: { color: colour(index) } }),
    line(`turn ${axis}`, volumes[`rot_${axis}`].map((rad) => (rad * 180) / Math.PI), { line: { color: colour(index), dash: "dot" } }),
  ]);
  // The axes keep a least height, so that a still head looks still.
  const reach = (values, least) => 1.1 * Math.max(least, ...values.map(Math.abs));
  const farthest = reach(poses.flatMap(({ y }) => y), 2);
  drawChart("poses", heldBy(scan), poses, "Volume", { title: "Shift (mm) or turn (°)", range: [-farthest, farthest] });
  const steps = line("framewise displacement", volumes.framewise_displacement, { mode: "lines+markers" });
  const dark = { name: "dark slices", type: "bar", x, y: volumes.n_dark_slices, yaxis: "y2", opacity: 0.5 };
  const yaxis2 = { title: { text: "Dark slices" }, overlaying: "y", side: "right", range: [0, reach(dark.y, 5)], tickmode: "auto", showgrid: false, automargin: true };
  drawChart("framewise", heldBy(scan), [steps, dark], "Volume", { title: "Displacement (mm)", range: [0, reach(steps.y, 2)] }, { yaxis2 });
}
