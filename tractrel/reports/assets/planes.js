"use strict";
// The slices within NiiVue's turnable view, from the textures that it has loaded.

const PLANE_SHADERS = {
  VERTEX_SHADER: `#version 300 es
    uniform mat4 projection;
    uniform vec3 low, high, cut;
    out vec3 place;
    void main() {
      int across = gl_InstanceID, corner = gl_VertexID;
      place[across] = cut[across];
      place[(across + 1) % 3] = float(corner & 1);
      place[(across + 2) % 3] = float(corner >> 1);
      gl_Position = projection * vec4(mix(low, high, place), 1);
    }`,
  FRAGMENT_SHADER: `#version 300 es
    precision highp float;
    uniform highp sampler3D image, overlay;
    uniform bool hasOverlay;
    in vec3 place;
    out vec4 colour;
    void main() {
      vec3 grey = texture(image, place).rgb;
      vec4 lesion = hasOverlay ? texture(overlay, place) : vec4(0);
      if (grey.r + lesion.a < 0.02) discard;
      colour = vec4(mix(grey, lesion.rgb, lesion.a), 1);
    }`,
};
const TEXTURE_UNITS = { image: 0, overlay: 2 }; // where NiiVue binds them

function planeProgram(gl) {
  const program = gl.createProgram();
  for (const [kind, source] of Object.entries(PLANE_SHADERS)) {
    const shader = gl.createShader(gl[kind]);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return program;
}

/** The three slices through the crosshair. */
function drawPlanes(viewer, projection) {
  const { gl } = viewer;
  const program = (viewer.planeProgram ??= planeProgram(gl));
  const uniform = (name) => gl.getUniformLocation(program, name);
  const corner = (share) => [...viewer.frac2mm([share, share, share])].slice(0, 3);
  gl.useProgram(program);
  gl.uniformMatrix4fv(uniform("projection"), false, projection);
  gl.uniform3fv(uniform("low"), corner(0));
  gl.uniform3fv(uniform("high"), corner(1));
  gl.uniform3fv(uniform("cut"), viewer.scene.crosshairPos);
  gl.uniform1i(uniform("hasOverlay"), viewer.volumes.length > 1);
  for (const [name, unit] of Object.entries(TEXTURE_UNITS)) gl.uniform1i(uniform(name), unit);
  gl.disable(gl.CULL_FACE);
  gl.depthFunc(gl.LEQUAL);
  gl.bindVertexArray(viewer.unusedVAO);
  gl.drawArraysInstanced(gl.TRIANGLE_STRIP, 0, 4, 3);
}
