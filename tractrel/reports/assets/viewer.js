"use strict";
// Streamlines on a scan's image: one view to turn, and three slices that can be moved and zoomed.

const SLAB_MM = 6; // on each side of a slice
const MOST_ZOOM = 4;
const TINTS = [1, 0.8, 0.6]; // lines have no shading, so neighbours differ in tint

function viewerHelp() {
  const turning = hasWebGl() ? "Drag the brain to turn it." : "This browser has no WebGL, so the brain cannot be turned.";
  const depth = hasWebGl() ? `each shows what lies within ${SLAB_MM} mm of it` : "each shows whole streamlines";
  return `${turning} Click a slice to move the other two; ${depth}.`;
}

function slider(onInput) {
  const input = Object.assign(element("input"), { type: "range", oninput: () => onInput(input.valueAsNumber) });
  return element("label", [element("output"), input]);
}

function setSlider(label, text, range) {
  label.firstChild.textContent = text;
  Object.assign(label.lastChild, range);
}

class Viewer {
  constructor(holder, isTurnable) {
    this.slices = [0, 1, 2].map((axis) => this.slicePanel(axis));
    this.zoomSlider = slider((zoom) => this.move({ zoom, focus: this.camera.cut }));
    this.turnableId = `${holder.id}-3d`;
    const turnable = isTurnable ? Object.assign(element("div", "", "turnable"), { id: this.turnableId }) : "";
    holder.classList.toggle("flat", !isTurnable);
    holder.replaceChildren(element("div", [turnable, this.zoomSlider], "first"), ...this.slices.map(({ panel }) => panel));
    // Only a finished move redraws the turnable view, which is slow without a graphics card.
    holder.onchange = ({ target }) => this.zoomSlider.contains(target) || this.drawTurnable();
  }

  get turnable() {
    return byId(this.turnableId);
  }

  slicePanel(axis) {
    const canvas = Object.assign(element("canvas"), { role: "img", ariaLabel: `${["Sagittal", "Coronal", "Axial"][axis]} slice` });
    const [across, up] = VIEWS[axis];
    const moveCut = (changes) => this.move({ cut: Object.assign([...this.camera.cut], changes) });
    canvas.onclick = ({ offsetX, offsetY }) => {
      const pixel = new DOMPoint(...[offsetX, offsetY].map((offset) => (offset * canvas.width) / canvas.clientWidth));
      const { x, y } = sliceFrame(axis, this.camera).toPixels.inverse().transformPoint(pixel);
      moveCut({ [across]: x, [up]: y });
      this.drawTurnable();
    };
    const label = slider((mm) => moveCut({ [axis]: mm }));
    return { canvas, label, panel: element("div", [canvas, label], "slice") };
  }

  /** The slices stay where the reader put them for as long as `subject` and `node` do. */
  show(view) {
    const isSame = (name) => this.view && this.view[name] === view[name];
    if (!isSame("subject") || !isSame("node")) this.camera = { cut: view.centre, focus: view.centre, zoom: this.camera?.zoom ?? 1, fromRight: view.fromRight };
    this.view = view;
    this.move({});
    this.drawTurnable();
  }

  move(changes) {
    const { cut, zoom } = Object.assign(this.camera, changes);
    const { low, high } = this.view.anatomy;
    // Without a view to turn, the slices must show the whole course.
    const slabMm = this.turnable ? SLAB_MM : Infinity;
    this.slices.forEach(({ canvas, label }, axis) => {
      paintSlice(canvas, axis, { ...this.view, slabMm }, this.camera);
      setSlider(label, `${"xyz"[axis]} = ${Math.round(cut[axis])} mm`, { min: Math.ceil(low[axis]), max: Math.floor(high[axis]), value: Math.round(cut[axis]) });
    });
    setSlider(this.zoomSlider, `Zoom of the slices × ${zoom}`, { min: 1, max: MOST_ZOOM, step: 0.5, value: zoom });
  }

  drawTurnable() {
    if (!this.turnable) return;
    this.turnable.ariaBusy = true;
    drawInSight(this.turnable, () => {
      const { anatomy, layers, holds, subject } = this.view;
      const { cut, fromRight } = this.camera;
      const traces = [...layers.flatMap(tintedTraces), ...cut.map((mm, axis) => sliceSurface(anatomy, axis, mm))];
      drawTurnable(this.turnableId, holds, traces, { subject, fromRight, paper: "#000", ink: "#fff" });
      this.turnable.ariaBusy = false;
    });
  }
}

function tintedTraces({ name, shade, lines, widthMm }) {
  const tints = (widthMm ? [1] : TINTS).slice(0, lines.length);
  return tints.map((tint, turn) => {
    const own = lines.filter((_, index) => index % tints.length === turn);
    return linesTrace(own, name, `rgb(${rgbOf(shade).map((part) => Math.round(tint * part))})`, widthMm ? 6 * widthMm : 3);
  });
}

/** A view is drawn anew only when its `holds`, the words that say what it shows, have changed. */
function showOnAnatomy(id, view, isTurnable = hasWebGl()) {
  const viewer = (byId(id).viewer ??= new Viewer(byId(id), isTurnable));
  if (viewer.view?.holds.join() !== view.holds.join()) viewer.show(view);
}
