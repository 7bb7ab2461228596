// How a raw series was corrected: each volume's motion and dark slices.

function correctionSummary(facts) {
  const leftOut = facts.VolumesLeftOut;
  return [
    `The head moved by up to ${fixed(facts.MotionMm, 1)} mm, with a mean framewise displacement of ${two(facts.MeanFdMm)} mm.`,
    `Dark slices replaced: ${facts.DarkSlices}.`,
    leftOut ? `Volumes left out: ${leftOut.join(", ")}.` : "",
    facts.Snr ? `The signal at b = 0 is ${whole(facts.Snr)} times the noise.` : "",
    facts.Unwarped ? `It was unwarped, by ${fixed(facts.DistortionMm, 1)} mm in a typical voxel.` : "It was not unwarped, so it keeps the scanner's distortion.",
  ].join(" ");
}

function drawCorrection(scan) {
  byId("correction").hidden = !scan.correction;
  if (!scan.correction) return;
  const { volumes, facts } = scan.correction;
  byId("correction-summary").textContent = correctionSummary(facts);
  document.querySelectorAll(".before-and-after").forEach((figure, index) => (figure.hidden = DATA.scans[index] !== scan));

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
  drawChart("poses", poses, "Volume", { title: "Shift (mm) or turn (°)", range: [-farthest, farthest] });
  const steps = line("framewise displacement", volumes.framewise_displacement, { mode: "lines+markers" });
  const dark = { name: "dark slices", type: "bar", x, y: volumes.n_dark_slices, yaxis: "y2", opacity: 0.5 };
  const yaxis2 = { title: { text: "Dark slices" }, overlaying: "y", side: "right", range: [0, reach(dark.y, 5)], tickmode: "auto", showgrid: false, automargin: true };
  drawChart("framewise", [steps, dark], "Volume", { title: "Displacement (mm)", range: [0, reach(steps.y, 2)] }, { yaxis2 });
}
