// Draws the data that report.py packs. Points are flat arrays of x, y, z.
(async () => {
  "use strict";
  const INK = "#1d2433", LOOK = "#19c2b1", CONE = "#1f8fe5", STOP = "#e5484d", SEEN = "#7cc4ff", MOVER = "#8a5a2b";
  const ZONE = "#d97706";
  const RING_POINTS = 24, TRACKED_FIELDS = 9, GAP = [NaN, NaN, NaN];
  const MARGIN = { l: 56, r: 8, t: 8, b: 40 }, ROOM_FOR_LABELS = 1.08;
  const element = (id) => document.getElementById(id);
  const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const data = JSON.parse(element("flight").textContent, (_, value) =>
    typeof value?.float32 === "string" ? unpack(value.float32) : value);
  const duration = data.times.at(-1);

  function columns(points) {
    const column = (axis) => Array.from({ length: points.length / 3 }, (_, i) => points[3 * i + axis]);
    return { x: column(0), y: column(1), z: column(2) };
  }

  function countUpTo(sorted, limit) {
    let low = 0, high = sorted.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sorted[middle] <= Math.fround(limit)) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // The skin of the cubes that had been seen by then: a square wherever one of them borders on any other.
  function seenAt(time) {
    const { corner, spacing, shape, times } = data.seen, strides = [shape[1] * shape[2], shape[2], 1];
    const limit = Math.fround(time), points = [];
    times.forEach((seen, index) => {
      if (seen > limit) return;
      const cube = strides.map((stride, axis) => Math.floor(index / stride) % shape[axis]);
      for (const axis of [0, 1, 2]) {
        for (const side of [0, 1]) {
          const isEdge = cube[axis] === side * (shape[axis] - 1);
          if (!isEdge && times[index + (2 * side - 1) * strides[axis]] <= limit) continue;
          for (const offsets of [[side, 0, 0], [side, 1, 0], [side, 1, 1], [side, 0, 1]]) {
            points.push(...cube.map((value, i) => corner[i] + spacing * (value + offsets[(i - axis + 3) % 3])));
          }
        }
      }
    });
    const corners = (first, second) =>
      Array.from({ length: points.length / 6 }, (_, i) => 4 * (i >> 1) + (i % 2 ? second : first));
    return { ...columns(points), i: corners(0, 0), j: corners(1, 2), k: corners(2, 3) };
  }

  function ring([x, y, z], radius) {
    const angles = Array.from({ length: RING_POINTS + 1 }, (_, i) => (2 * Math.PI * i) / RING_POINTS);
    return angles.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle), z]);
  }

  // Each is a cage: two rings, and bars between them.
  function moversAt(time) {
    return data.movers.flatMap(({ at, velocity, radius, height, start, until, turn_rate_deg: rate }) => {
      const walked = Math.min(Math.max(time, start), until ?? Infinity) - start;
      const half = (rate * walked * Math.PI) / 360;
      const [cos, sin, chord] = [Math.cos(half), Math.sin(half), half ? (walked * Math.sin(half)) / half : walked];
      const way = [cos * velocity[0] - sin * velocity[1], sin * velocity[0] + cos * velocity[1]];
      const [x, y] = at.map((value, i) => value + chord * way[i] - data.origin[i]);
      const [foot, top] = [0, height].map((z) => ring([x, y, z - data.origin[2]], radius));
      const bars = foot.flatMap((point, i) => (i % 3 ? [] : [point, top[i], GAP]));
      return [...foot, GAP, ...top, GAP, ...bars].flat();
    });
  }

  // Each is a ring round its middle, and a line to where it is expected in a second.
  function trackedAt(time) {
    const points = [];
    for (let i = 0; i < data.tracked.length; i += TRACKED_FIELDS) {
      const [from, to, x, y, z, vx, vy, vz, radius] = data.tracked.subarray(i, i + TRACKED_FIELDS);
      if (Math.fround(time) < from || Math.fround(time) >= to) continue;
      points.push(...ring([x, y, z], radius), GAP, [x, y, z], [x + vx, y + vy, z + vz], GAP);
    }
    return points.flat();
  }

  // The points of each trace that changes with time, in the order of `moving`.
  function pointsAt(time) {
    const row = Math.max(countUpTo(data.times, time) - 1, 0);
    const position = data.path.subarray(3 * row, 3 * row + 3), turn = data.rotations.subarray(9 * row, 9 * row + 9);
    const toWorld = ([x, y, z]) =>
      [0, 1, 2].map((i) => position[i] + turn[3 * i] * x + turn[3 * i + 1] * y + turn[3 * i + 2] * z);
    const size = 3 * (data.planPoints + data.lookPoints + 1), plans = countUpTo(data.planTimes, time);
    const plan = data.plans.subarray(Math.max(plans - 1, 0) * size, plans * size);
    return [
      data.known.subarray(0, 3 * countUpTo(data.knownTimes, time)),
      data.views.flat().flatMap((line) => [...line.flatMap(toWorld), ...GAP]),
      plan.subarray(0, 3 * data.planPoints),
      plan.subarray(3 * data.planPoints, size - 3),
      plan.subarray(size - 3),
      position,
      moversAt(time),
      trackedAt(time),
    ].map((points) => columns(points.length ? points : GAP)) // an empty trace would leave the legend
      .concat(data.seen ? [seenAt(time)] : []);
  }

  const trace = (name, mode, style) => ({ type: "scatter3d", name, mode, hoverinfo: "skip", ...style });
  const moving = [
    trace("obstacles known so far", "markers", { marker: { size: 1.1, color: "#5d6b85", opacity: 0.6, symbol: "square" } }),
    trace("view", "lines", { line: { width: 3, color: CONE } }),
    trace("current plan", "lines", { line: { width: 7, color: INK } }),
    trace("perception segment", "lines", { line: { width: 16, color: LOOK } }),
    trace("visibility point", "markers", { marker: { size: 6, color: LOOK, symbol: "diamond" } }),
    trace("vehicle", "markers", { marker: { size: 7, color: CONE, line: { color: INK, width: 1 } } }),
    trace("movers", "lines", { line: { width: 4, color: MOVER }, visible: data.movers.length > 0 }),
    trace("movers as tracked", "lines", { line: { width: 7, color: STOP }, visible: data.tracked.length > 0 }),
  ].concat(data.seen ? [
    { type: "mesh3d", name: "seen to be free", showlegend: true, hoverinfo: "skip", color: SEEN, opacity: 0.16, flatshading: true },
  ] : []);

  // Plotly's view is 45 degrees high, so a tall window has a narrow one. Move the eye back until the box fits across it.
  function backedOff(eye, x, y, z) {
    const { clientWidth, clientHeight } = element("scene"), slope = (Math.tan(Math.PI / 8) * clientWidth) / clientHeight;
    const distance = Math.hypot(eye.x, eye.y, eye.z), level = Math.hypot(eye.x, eye.y);
    const needed = [[x, y], [x, -y], [-x, y], [-x, -y]].map(([u, v]) =>
      Math.abs(u * eye.y - v * eye.x) / level / slope + (u * eye.x + v * eye.y + z * eye.z) / distance);
    const factor = Math.max(1, (ROOM_FOR_LABELS * Math.max(...needed)) / 2 / distance) || 1;
    return { x: factor * eye.x, y: factor * eye.y, z: factor * eye.z };
  }

  function drawScene() {
    const corner = (k) => Array.from({ length: data.triangles.length / 9 }, (_, i) => 3 * i + k);
    const plasma = ["#0d0887", "#7e03a8", "#cc4778", "#f89540"].map((colour, i) => [i / 3, colour]);
    const speed = data.series[0];
    const fixed = [
      { type: "mesh3d", name: "world", showlegend: true, hoverinfo: "skip", color: "#98a2b3", opacity: 0.2,
        flatshading: true, ...columns(data.triangles), i: corner(0), j: corner(1), k: corner(2) },
      trace("world (cloud)", "markers", { marker: { size: 1, color: "#b9bfc9", opacity: 0.4, symbol: "square" }, ...columns(data.cloud) }),
      trace("zones and fences", "lines", { line: { width: 3, color: ZONE }, ...columns(data.zones) }),
      trace("path", "lines", { ...columns(data.path), showlegend: false,
        line: { width: 5, color: Array.from(speed.values), colorscale: plasma, cmin: 0, cmax: speed.limits[0],
          showscale: true, colorbar: { title: { text: "m/s" }, thickness: 8, len: 0.3, outlinewidth: 0 } } }),
      trace("mission", "markers+text", { ...columns(data.places.flat()), showlegend: false,
        text: data.labels,
        marker: { size: 4, color: INK } }),
    ].filter((each) => each.x.length);
    const [low, high] = data.region, sizes = low.map((value, i) => high[i] - value);
    const [x, y, z] = sizes.map((size) => (2.1 * size) / Math.hypot(...sizes));
    const eye = x >= y ? { x: -0.5, y: -1.9, z: 1.2 } : { x: 1.9, y: -0.5, z: 1.2 }; // the long side across the page
    const scene = { aspectmode: "manual", aspectratio: { x, y, z }, camera: { eye: backedOff(eye, x, y, z), center: { x: 0, y: 0, z: -0.15 } } };
    ["x", "y", "z"].forEach((axis, i) => {
      const shift = data.origin[i] ? ` ${data.origin[i] > 0 ? "-" : "+"} ${Math.abs(data.origin[i])}` : "";
      scene[`${axis}axis`] = { range: [low[i], high[i]], title: { text: `${axis}${shift} (m)` }, showspikes: false,
        nticks: Math.ceil(2 + (8 * sizes[i]) / Math.max(...sizes)) };
    });
    const points = pointsAt(duration);
    const layout = { scene, uirevision: 1, margin: { l: 0, r: 0, t: 0, b: 0 },
      legend: { orientation: "h", y: 0, yanchor: "top", itemsizing: "constant" } };
    return Plotly.newPlot("scene", [...moving.map((each, i) => ({ ...each, ...points[i] })), ...fixed], layout, config);
  }

  // Plotly sets the drag mode at every redraw, and its turntable then ignores the mouse for half a second while it
  // eases upright. No public option prevents that, so the scene is told only of modes that differ from its own.
  function keepDragMode() {
    const layout = element("scene")._fullLayout.scene, scene = layout._scene, setModes = scene?.updateFx;
    if (!setModes) return;
    let current = [layout.dragmode, layout.hovermode].join();
    scene.updateFx = (...modes) => {
      if (modes.join() !== current) setModes.apply(scene, modes);
      current = modes.join();
    };
  }

  function drawPlots() {
    const count = data.series.length, traces = [];
    const layout = { margin: MARGIN, showlegend: false, hovermode: "x", font: { size: 11 },
      xaxis: { title: { text: "time (s)" }, range: [0, duration || 1], anchor: `y${count}` } };
    data.series.forEach(({ name, values, limits }, i) => {
      const number = i ? i + 1 : "", yaxis = `y${number}`;
      const top = 1.08 * Math.max(...values, ...limits), bottom = Math.min(0, ...values);
      layout[`yaxis${number}`] = { title: { text: name }, range: [bottom, top], fixedrange: true, zeroline: false,
        domain: [1 - (i + 1) / count, 1 - i / count - 0.03] };
      for (const [spans, colour] of [[data.perception, LOOK], [data.backup, STOP]]) {
        traces.push({ yaxis, mode: "none", fill: "toself", fillcolor: `${colour}38`, hoverinfo: "skip",
          x: spans.flatMap(([start, end]) => [start, start, end, end, null]),
          y: spans.flatMap(() => [bottom, top, top, bottom, null]) });
      }
      for (const limit of limits) {
        traces.push({ yaxis, name: "limit", mode: "lines", hoverinfo: "skip", x: [0, duration], y: [limit, limit],
          line: { color: STOP, width: 1, dash: "dash" } });
      }
      traces.push({ yaxis, name, mode: "lines", x: data.times, y: values, line: { color: INK, width: 1.3 },
        hovertemplate: "%{y:.3f}<extra></extra>" });
    });
    traces.push({ name: "slowdowns", mode: "markers+text", hoverinfo: "skip", textposition: "top center", cliponaxis: false,
      x: data.slowdowns.map(([, slowest]) => slowest), y: data.slowdowns.map(([, , , speed]) => speed),
      text: data.slowdowns.map((_, i) => String(i + 1)), marker: { size: 5, color: STOP }, textfont: { color: STOP } });
    return Plotly.newPlot("plots", traces, layout, { ...config, displayModeBar: false });
  }

  const config = { responsive: true, displaylogo: false, showSendToCloud: false };
  const slider = element("time"), plots = element("plots");
  let drawn = duration, busy = false, turning = false, playedAt = null;

  function placeCursor() {
    const [first, last] = plots.layout.xaxis.range, share = (slider.valueAsNumber - first) / (last - first);
    element("cursor").style.cssText = `top: ${MARGIN.t}px; bottom: ${MARGIN.b}px;
      left: calc(${MARGIN.l}px + ${share} * (100% - ${MARGIN.l + MARGIN.r}px));`;
    element("cursor").hidden = share < 0 || share > 1.001;
    element("clock").value = `${slider.valueAsNumber.toFixed(2)} s`;
    const dip = data.slowdowns.findIndex(([start, , end]) => start <= slider.valueAsNumber && slider.valueAsNumber <= end + 1e-3);
    element("why").textContent = dip < 0 ? "" : `Slowdown ${dip + 1}: ${element("slowdowns").rows[dip].lastChild.textContent}`;
  }

  // Redraws one at a time, and not under a drag, which a redraw would undo.
  async function show() {
    placeCursor();
    if (busy || turning || drawn === slider.valueAsNumber) return;
    [busy, drawn] = [true, slider.valueAsNumber];
    const points = pointsAt(drawn), update = {};
    for (const key of "xyzijk") update[key] = points.map((each) => each[key]);
    await Plotly.restyle("scene", update, [...moving.keys()]);
    document.body.dataset.time = drawn;
    busy = false;
    requestAnimationFrame(show);
  }

  function setPlaying(playing) {
    playedAt = playing ? performance.now() : null;
    element("play").textContent = playing ? "Pause" : "Play";
  }

  function advance() {
    if (playedAt === null) return;
    slider.valueAsNumber += (performance.now() - playedAt) / 1000;
    setPlaying(slider.valueAsNumber < duration - 1e-3);
    show();
    requestAnimationFrame(advance);
  }

  slider.max = duration;
  slider.valueAsNumber = duration;
  await drawPlots();
  await drawScene();
  keepDragMode();
  slider.addEventListener("input", show);
  element("play").addEventListener("click", () => {
    if (playedAt === null && slider.valueAsNumber >= duration - 1e-3) slider.valueAsNumber = 0;
    setPlaying(playedAt === null);
    advance();
  });
  element("scene").addEventListener("pointerdown", () => (turning = true), true);
  for (const name of ["pointerup", "pointercancel"]) {
    addEventListener(name, () => { turning = false; requestAnimationFrame(show); }, true);
  }
  element("slowdowns").querySelectorAll("button").forEach((button, i) => button.addEventListener("click", () => {
    slider.valueAsNumber = data.slowdowns[i][1];
    element("controls").scrollIntoView();
    show();
  }));
  plots.on("plotly_relayout", placeCursor);
  plots.on("plotly_click", (event) => { slider.valueAsNumber = event.points[0].x; show(); });
  placeCursor();
  document.body.dataset.time = duration;
})();
