"use strict";
// Streamlines on a scan's image, drawn by NiiVue: one view to turn, and three slices.

const SLAB_MM = 6; // on each side of a slice
const TUBE_RADIUS_MM = 0.45;
const [AXIAL, CORONAL, SAGITTAL, TURNABLE] = [0, 1, 2, 4];
const PANELS = [
  { sliceType: TURNABLE, position: [0, 0, 0.44, 1] },
  { sliceType: AXIAL, position: [0.44, 0, 0.31, 1] },
  { sliceType: CORONAL, position: [0.75, 0, 0.25, 0.5] },
  { sliceType: SAGITTAL, position: [0.75, 0.5, 0.25, 0.5] },
];
// Lit from the eye, so that a tube has its key's colour from every side.
const TUBE_SHADER = `#version 300 es
  precision highp float;
  in vec4 vClr;
  in vec3 vN;
  out vec4 color;
  void main() { color = vec4(vClr.rgb * (0.45 + 0.65 * abs(normalize(vN).z)), 1); }`;
const MOST_TUBES_WITHOUT_GPU = 500;
const UINT8 = 2; // NIfTI's code

function hasWebGl2() {
  return (hasWebGl2.answer ??= Boolean(document.createElement("canvas").getContext("webgl2")));
}

function lacksGpu(gl) {
  const named = gl.getExtension("WEBGL_debug_renderer_info");
  return /swiftshader|llvmpipe|basic render/i.test(gl.getParameter(named?.UNMASKED_RENDERER_WEBGL ?? gl.RENDERER));
}

function viewerHelp() {
  if (!hasWebGl2()) return "This browser has no WebGL2, so whole bundles are drawn over fixed slices, and cannot be turned.";
  return `In the slices, the person's left is on the left. Drag the brain to turn it. Click a slice to move the other two; each shows what lies within ${SLAB_MM} mm of it.`;
}

class BundleViewer extends niivue.Niivue {
  /** The image is a backdrop, so it never hides a streamline. Those in front get the last turn. */
  drawMesh3D(...given) {
    const all = this.meshes;
    for (const inFront of [false, true]) {
      this.meshes = all.filter((mesh) => mesh.inFront === inFront);
      this.gl.depthMask(true);
      this.gl.clear(this.gl.DEPTH_BUFFER_BIT);
      super.drawMesh3D(...given);
    }
    this.meshes = all;
  }

  /** Slices take the place of a volume rendering, which takes seconds without a graphics card. */
  drawImage3D(projection) {
    drawPlanes(this, projection);
  }

  /** NiiVue asks for a drawing after each change. One for each frame will do. */
  drawScene() {
    this.nextFrame ??= new Promise(requestAnimationFrame).then(() => {
      this.nextFrame = null;
      if (!this.isChanging) super.drawScene();
    });
    return this.nextFrame;
  }
}

async function openViewer(holder) {
  const viewer = new BundleViewer({
    logLevel: "error",
    loadingText: "",
    dragAndDropEnabled: false,
    isOrientCube: true,
    showAllOrientationMarkers: true,
    showLegend: false,
    fontColor: [1, 1, 1, 1],
    crosshairColor: [1, 1, 1, 0.7],
    crosshairWidthUnit: "mm",
    crosshairGap: 12,
    meshThicknessOn2D: SLAB_MM,
    clipPlaneHotKey: "",
    viewModeHotKey: "",
  });
  viewer.isChanging = true;
  viewer.meshShaders = [{ Name: "Tube", Frag: TUBE_SHADER }];
  holder.replaceChildren(element("canvas"));
  // The wheel scrolls the page. NiiVue would take it to zoom.
  holder.addEventListener("wheel", (event) => event.stopPropagation(), { capture: true, passive: true });
  await viewer.attachToCanvas(holder.firstChild);
  viewer.setCustomLayout(PANELS);
  return viewer;
}

async function imageOf({ shape, voxelMm, origin }, values, style) {
  const affine = [...[0, 1, 2].flatMap((row) => [0, 1, 2].map((axis) => (axis === row ? voxelMm[row] : 0)).concat(origin[row])), 0, 0, 0, 1];
  const file = niivue.NVImage.createNiftiArray(shape, voxelMm, affine, UINT8, values);
  return Object.assign(await niivue.NVImage.new(file.buffer, "image.nii", style.colormap, style.opacity), style.range);
}

async function loadAnatomy(viewer, anatomy) {
  for (const volume of [...viewer.volumes].reverse()) viewer.removeVolume(volume);
  viewer.addVolume(await imageOf(anatomy, anatomy.greys, { colormap: "gray", opacity: 1, range: { cal_min: 0, cal_max: 1.25 * anatomy.white } }));
  if (anatomy.lesion) viewer.addVolume(await imageOf(anatomy, anatomy.lesion, { colormap: "red", opacity: 0.55, range: { cal_min: 0.1, cal_max: 1 } }));
}

function meshOf(gl, { name, shade, lines, radiusMm, inFront = false }) {
  const starts = [0];
  for (const line of lines) starts.push(starts.at(-1) + line.length);
  // An alpha of zero is how NiiVue tells streamlines from a surface.
  const mesh = new niivue.NVMesh(Float32Array.from(lines.flat(2)), Uint32Array.from(starts), name, Uint8Array.of(...rgbOf(shade), 0), 1, true, gl);
  Object.assign(mesh, { fiberColor: "Fixed", fiberRadius: radiusMm, fiberSides: 4, fiberLength: -1, fiberDither: inFront ? 0 : 0.15, inFront });
  mesh.updateFibers(gl);
  return mesh;
}

async function drawInViewer(holder, view) {
  const viewer = (holder.viewer ??= await openViewer(holder));
  const { anatomy, layers, centre, side, crosshair, subject } = view;
  viewer.isChanging = true;
  if (anatomy !== holder.view?.anatomy) await loadAnatomy(viewer, anatomy);
  for (const mesh of [...viewer.meshes]) viewer.removeMesh(mesh);
  const asLines = lacksGpu(viewer.gl) && layers.flatMap(({ lines }) => lines).length > MOST_TUBES_WITHOUT_GPU;
  for (const layer of layers.filter(({ lines }) => lines.length)) viewer.addMesh(meshOf(viewer.gl, { radiusMm: asLines ? 0 : TUBE_RADIUS_MM, ...layer }));
  // The reader's own turn stays while the bundle does.
  if (!holder.view || subject !== holder.view.subject) viewer.setRenderAzimuthElevation(side > 0 ? 250 : 110, 15);
  viewer.scene.volScaleMultiplier = 1.38;
  viewer.scene.crosshairPos = viewer.mm2frac(centre);
  viewer.opts.crosshairWidth = crosshair ? 0.8 : 0;
  viewer.isChanging = false;
  await viewer.drawScene();
}

/** `state` names the view. Loading takes time, so views queue, and an outdated one is passed over. */
function showOnAnatomy(id, state, view) {
  const holder = byId(id);
  if (holder.wanted === state) return;
  holder.wanted = state;
  holder.setAttribute("aria-busy", true);
  holder.queue = (holder.queue ?? new Promise((resolve) => drawInSight(holder, resolve))).then(async () => {
    if (holder.wanted !== state) return;
    if (!hasWebGl2()) holder.classList.add("flat");
    if (!holder.matches(".flat")) {
      await drawInViewer(holder, view).catch((error) => {
        console.error(error);
        holder.viewer?.cleanup();
        holder.classList.add("flat");
      });
    }
    if (holder.matches(".flat")) drawSlices(id, view);
    holder.view = view;
    holder.setAttribute("aria-busy", holder.wanted !== state);
  });
}
