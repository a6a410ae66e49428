// Draws the content that page.py packs. Boxes are indexed by the horizontal axes, then by elevation.
"use strict";

const KINDS = { f4: Float32Array, f8: Float64Array, i4: Int32Array };
const BODY_COLOURS = ["#c0392b", "#2471a3", "#d68910", "#1e8449", "#7d3c98", "#17a589"];
const MARGIN = { l: 75, r: 115, t: 34, b: 48, autoexpand: false };
const HOLE_COLOUR = "#c400c4";
const LONGEST = 8; // a section is stretched vertically until it is no longer than this, in heights

const content = JSON.parse(document.getElementById("content").textContent, (_, value) =>
  value && value.packed
    ? Array.from(new KINDS[value.packed](Uint8Array.from(atob(value.bytes), (c) => c.charCodeAt(0)).buffer))
    : value);
const pictures = document.getElementById("pictures");

// Plotly reads tags in its labels, and those of users must stay text.
const plain = (text) => text.replace(/[&<>%$]/g, (c) => `&#${c.charCodeAt(0)};`);
const range = (count) => Array.from({ length: count }, (_, n) => n);
const middles = (edges) => edges.slice(1).map((edge, n) => (edge + edges[n]) / 2);
const ends = (values) => values.reduce(
  ([low, high], v) => (isFinite(v) ? [Math.min(low, v), Math.max(high, v)] : [low, high]), [Infinity, -Infinity]);
const span = (values) => ends(values).reduce((low, high) => high - low);
const boxAt = (edges, place) => edges.findIndex((edge, n) => edge <= place && place <= edges[n + 1]);
const nearest = (values, place) => values.reduce((best, v, n) => (Math.abs(v - place) < Math.abs(values[best] - place) ? n : best), 0);
const rows = (flat, width) => range(flat.length / width).map((n) => flat.slice(n * width, (n + 1) * width));
const metres = (value) => `${+value.toFixed(2)} m`;
const axis = (name, more) => ({ title: { text: plain(name) }, exponentformat: "none", separatethousands: false,
  zeroline: false, showline: true, mirror: true, ticks: "outside", showgrid: false, ...more });

function logarithmic(values) {
  const [low, high] = ends(values.filter((v) => v > 0));
  return { type: "log", minorloglabels: "complete", dtick: high > 300 * low ? 1 : high > 8 * low ? "D2" : undefined };
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function chooser(parent, name, options, changed) {
  const label = add(parent, "label", { textContent: name, hidden: options.length < 2 });
  if (label.hidden) label.style.display = "none";
  const select = add(label, "select", { onchange: changed });
  options.forEach((text) => add(select, "option", { textContent: text }));
  return select;
}

function slider(parent, name, places, first, changed) {
  const label = add(parent, "label", { textContent: name });
  const input = add(label, "input", { type: "range", min: 0, max: places.length - 1, value: first, oninput: changed });
  const output = add(label, "output");
  return () => ((output.textContent = metres(places[+input.value])), +input.value);
}

function draw(plot, title, traces, layout) {
  const whole = { title: { text: plain(title), font: { size: 14 }, x: 0, xref: "paper" }, margin: MARGIN, showlegend: false,
    hovermode: "closest", uirevision: "kept", ...layout };
  Plotly.react(plot, traces, whole, { responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d"] });
}

// The layout that gives one metre the same length on both axes, or `stretch` times that vertically.
function trueAspect(plot, names, x, y, stretch = 1) {
  const height = (plot.clientWidth - MARGIN.l - MARGIN.r) * stretch * span(y) / span(x);
  return { height: Math.min(Math.max(height, 90), 480) + MARGIN.t + MARGIN.b,
    xaxis: axis(names[0], { range: ends(x), constrain: "domain" }),
    yaxis: axis(names[1], { range: ends(y), constrain: "domain", scaleanchor: "x", scaleratio: stretch }) };
}

// A colour scale: the function that places values on it, its limits, and its bar.
function scaleOf({ log, range: limits, colours }, label) {
  const place = (v) => (!log ? v : v > 0 ? Math.log10(v) : isNaN(v) ? NaN : Math.log10(limits[0]));
  const [low, high] = limits.map(place);
  const colorbar = { title: { text: plain(label).replace(" (", "<br>("), side: "right", font: { size: 12 } }, thickness: 12 };
  if (log) {
    const decades = range(Math.ceil(high) - Math.floor(low) + 1).map((n) => 10 ** (Math.floor(low) + n));
    const choices = [[1], [1, 3], [1, 2, 5], [1, 1.5, 2, 3, 5, 7], [1, 1.1, 1.25, 1.5, 2, 3, 4, 5, 6, 7, 8, 9]].map((steps) =>
      decades.flatMap((d) => steps.map((s) => +(s * d).toPrecision(3))).filter((v) => v >= limits[0] && v <= limits[1]));
    const ticks = choices.find((ticks) => ticks.length > 3) || choices.at(-1);
    Object.assign(colorbar, { tickvals: ticks.map(Math.log10), ticktext: ticks.map(String) });
  }
  return { place, low, high, colorscale: colours, colorbar };
}

function drawModel(model) {
  const { edges, ground, origin, axes } = model;
  const dim = edges.length, levels = edges.at(-1), centres = edges.map(middles);
  const [nx, ny] = [centres[0].length, dim === 3 ? centres[1].length : 1], nz = levels.length - 1;
  const toMesh = (u, v) => [0, 1].map((n) => origin[n] + u * axes[n] + v * axes[2 + n]);
  const toGrid = (p) => (dim === 2 ? [p[0]] : [0, 2].map((n) => (p[0] - origin[0]) * axes[n] + (p[1] - origin[1]) * axes[n + 1]));
  const isTurned = Math.abs(axes[0] - 1) > 1e-6;
  const bearing = (n) => `Distance towards ${((Math.atan2(axes[n], axes[n + 1]) * 180 / Math.PI + 360) % 360).toFixed(0)}° (m)`;
  const names = isTurned ? [0, 2].map(bearing) : model.axisNames;
  const sensors = rows(model.sensors, dim);

  add(pictures, "h2", { textContent: "Model" });
  const hints = [model.thinned && "This large model is thinned here; the model files hold every cell.",
    model.paleness && "Parts that fade to white are hardly seen by the data.",
    model.holes.length && "The thick part of a proposed hole is where it should enter the body, in 80 % of cases."];
  add(pictures, "p", { className: "hint", textContent: hints.filter(Boolean).join(" ") });
  if (dim === 3) drawScene(add(pictures, "div", { id: "scene" }), model, sensors, toMesh);
  const choice = chooser(pictures, "Quantity", model.layers.map((layer) => layer.name), update);
  choice.id = "quantity";
  const panels = add(pictures, "div", { className: "panels" });

  // `box(column, row)` gives the indices of the box that a pixel shows.
  function image(x, y, box) {
    const layer = model.layers[choice.selectedIndex], { place, low, high, ...colours } = scaleOf(layer, layer.label);
    const boxes = range(y.length - 1).map((row) => range(x.length - 1).map((column) => box(column, row)));
    const pick = (values, [i, j, k]) => (k < 0 ? NaN : values[(i * ny + j) * nz + k]);
    const grid = (f) => boxes.map((row) => row.map(f));
    const where = dim === 2 ? "%{x:.1f}" : "%{customdata[2]:.1f}, %{customdata[3]:.1f}";
    const traces = [{ type: "heatmap", x, y, z: grid((b) => place(pick(layer.values, b))), zmin: low, zmax: high, ...colours,
      customdata: grid((b) => [pick(layer.values, b), centres.at(-1)[b[2]], ...(dim === 3 ? toMesh(centres[0][b[0]], centres[1][b[1]]) : [])]),
      hoverongaps: false, hovertemplate: `${plain(layer.label)}: <b>%{customdata[0]:.4~r}</b><br>at ${where}, elevation %{customdata[1]:.1f}<extra></extra>` }];
    if (model.paleness && layer.fades) {
      traces.push({ type: "heatmap", x, y, z: grid((b) => pick(model.paleness, b)), zmin: 0, zmax: 1, showscale: false,
        hoverinfo: "skip", colorscale: [[0, "rgba(255,255,255,0)"], [1, "rgba(255,255,255,1)"]] });
    }
    return traces;
  }

  const line = (x, y, style) => ({ x, y, mode: "lines", hoverinfo: "skip", line: { color: "#222", width: 1, ...style } });
  const dots = (x, y, size) => ({ x, y, mode: "markers", hoverinfo: "skip", cliponaxis: false, marker: { size, color: "#222" } });

  function section(plot, along, index) {
    const across = 1 - along, isNear = (place, reach) => dim === 2 || Math.abs(place[across] - centres[across][index]) <= reach;
    const half = dim === 3 ? (edges[across][index + 1] - edges[across][index]) : 0;
    const traces = image(edges[along], levels, (n, k) => (along ? [index, n, k] : [n, index, k]));
    const near = sensors.filter((sensor) => isNear(toGrid(sensor), half));
    traces.push(dots(near.map((sensor) => toGrid(sensor)[along]), near.map((sensor) => sensor.at(-1)), 3));
    for (const { vertices, faces } of dim === 2 ? model.surfaces : []) {
      traces.push(line(...[0, 1].map((n) => rows(faces, 2).flatMap((face) => [...face.map((v) => vertices[2 * v + n]), null]))));
    }
    model.holes.forEach((hole, n) => {
      const place = toGrid(hole.position), x = [place[along], place[along]];
      if (!isNear(place, 2 * half)) return;
      traces.push({ ...line(x, [hole.elevation, hole.elevation - hole.length], { color: HOLE_COLOUR, width: 2 }),
        mode: "lines+text", text: ["", `H${n + 1}`], textposition: "middle right" });
      traces.push(line(x, hole.entry.map((depth) => hole.elevation - depth), { color: HOLE_COLOUR, width: 7 }));
    });
    const stretch = Math.ceil(span(edges[along]) / span(levels) / LONGEST);
    const title = (dim === 2 ? "Section" : `Section ${"AB"[along]}`) + (stretch > 1 ? ` (vertical exaggeration ${stretch})` : "");
    draw(plot, title, traces, trueAspect(plot, [names[along], "Elevation (m)"], edges[along], levels, stretch));
  }

  function slice(plot, depth, i, j) {
    const traces = image(edges[0], edges[1], (i, j) => [i, j, boxAt(levels, ground[i * ny + j] - depth)]);
    const cut = (x, y, name) => ({ ...line(x, y, { dash: "dash" }), mode: "lines+text", text: [` ${name}`, ""], textposition: "top right" });
    traces.push(cut(ends(edges[0]), [centres[1][j], centres[1][j]], "A"), cut([centres[0][i], centres[0][i]], ends(edges[1]), "B"));
    if (sensors.length <= 1500) traces.push(dots(...[0, 1].map((n) => sensors.map((sensor) => toGrid(sensor)[n])), 2));
    traces.push({ x: model.holes.map((hole) => toGrid(hole.position)[0]), y: model.holes.map((hole) => toGrid(hole.position)[1]),
      mode: "markers+text", text: model.holes.map((_, n) => `H${n + 1}`), textposition: "top center", hoverinfo: "skip",
      marker: { color: HOLE_COLOUR, size: 8, line: { color: "white", width: 1 } } });
    draw(plot, `Slice at ${metres(depth)} below the ground`, traces, trueAspect(plot, names, edges[0], edges[1]));
  }

  const start = toGrid(model.focus).map((place, n) => nearest(centres[n], place));
  const depths = centres.at(-1).map((level) => levels.at(-1) - level).reverse();
  const [left, right] = dim === 3 ? [add(panels, "div"), add(panels, "div")] : [null, add(panels, "div", { className: "wide" })];
  const part = (parent, id, ...more) => ({ at: dim === 3 && slider(parent, ...more, update), plot: add(parent, "div", { id }) });
  const plan = dim === 3 && part(left, "slice", "Depth", depths, nearest(depths, ground[start[0] * ny + start[1]] - model.focus[2]));
  const first = part(right, "section-a", "Section A at", centres[1], start[1]);
  const second = dim === 3 && part(right, "section-b", "Section B at", centres[0], start[0]);

  function update() {
    section(first.plot, 0, dim === 3 ? first.at() : 0);
    if (dim === 2) return;
    section(second.plot, 1, second.at());
    slice(plan.plot, depths[plan.at()], second.at(), first.at());
  }
  update();
}

function drawScene(plot, model, sensors, toMesh) {
  const [u, v] = model.edges.map(middles), columns = (flat) => [0, 1, 2].map((n) => flat.filter((_, k) => k % 3 === n));
  // Graphics cards work in single precision, which is too coarse for map coordinates.
  const corners = [0, 1].flatMap((i) => [0, 1].map((j) => toMesh(ends(model.edges[0])[i], ends(model.edges[1])[j])));
  const limits = [ends(corners.map((c) => c[0])), ends(corners.map((c) => c[1])), ends([...model.edges[2], ...sensors.map((s) => s[2])])];
  const shift = limits.map(([low]) => low), moved = ([x, y, z]) => ({ x: x.map((p) => p - shift[0]), y: y.map((p) => p - shift[1]), z });
  const traces = model.surfaces.map(({ name, vertices, faces }, n) => {
    const triangles = columns(rows(faces, 4).flatMap(([a, b, c, d]) => [a, b, c, a, c, d]));
    return { type: "mesh3d", name: plain(name), ...moved(columns(vertices)), i: triangles[0], j: triangles[1], k: triangles[2],
      color: BODY_COLOURS[n % BODY_COLOURS.length], flatshading: true, showlegend: true,
      visible: n < 2 || !name.startsWith("Anomaly") || "legendonly", // smooth anomalies would hide each other
      lighting: { ambient: 0.55, diffuse: 0.8, specular: 0.05, facenormalsepsilon: 0, vertexnormalsepsilon: 0 },
      hovertemplate: `${plain(name)}<br>elevation %{z:.1f} m<extra></extra>` };
  });
  const terrain = (f) => v.map((_, j) => u.map((_, i) => f(i, j)));
  traces.push({ type: "surface", name: "Ground", showlegend: true, showscale: false, opacity: 0.25, hoverinfo: "skip",
    x: terrain((i, j) => toMesh(u[i], v[j])[0] - shift[0]), y: terrain((i, j) => toMesh(u[i], v[j])[1] - shift[1]),
    z: terrain((i, j) => model.ground[i * v.length + j]), colorscale: [[0, "#8a9a5b"], [1, "#b59b6a"]] });
  traces.push({ type: "scatter3d", name: model.sensorName, mode: "markers", ...moved(columns(model.sensors)), hoverinfo: "skip",
    marker: { size: 1.5, color: "#333", opacity: 0.6 } });
  model.holes.forEach(({ position: [x, y], elevation, length, chance }, n) => traces.push({ type: "scatter3d", mode: "lines+text",
    name: `H${n + 1}: ${Math.round(100 * chance)} % chance of a hit`, text: [`H${n + 1}`, ""], hoverinfo: "name",
    ...moved([[x, x], [y, y], [elevation, elevation - length]]), line: { color: HOLE_COLOUR, width: 6 } }));
  const sizes = limits.map(span), stretch = Math.ceil(Math.max(sizes[0], sizes[1]) / sizes[2] / LONGEST), longest = Math.max(...sizes);
  const ticked = (n) => {
    const rough = longest / 5, decade = 10 ** Math.floor(Math.log10(rough)), step = decade * [1, 2, 5, 10].find((s) => s * decade >= rough);
    const ticks = range(7).map((k) => (Math.ceil(shift[n] / step) + k) * step).filter((tick) => tick <= limits[n][1]);
    return { title: { text: plain(model.axisNames[n]) }, range: [0, sizes[n]], tickvals: ticks.map((t) => t - shift[n]), ticktext: ticks.map((t) => `${+t.toPrecision(10)}`) };
  };
  draw(plot, stretch > 1 ? `Vertical exaggeration ${stretch}` : "", traces, { height: 560, showlegend: true, margin: { l: 0, r: 0, t: 30, b: 0 },
    scene: { xaxis: ticked(0), yaxis: ticked(1), zaxis: { title: { text: "Elevation (m)" }, range: limits[2], exponentformat: "none", nticks: 5 },
      aspectratio: { x: 1.6 * sizes[0] / longest, y: 1.6 * sizes[1] / longest, z: 1.6 * stretch * sizes[2] / longest },
      camera: { eye: { x: 0.9, y: -2.15, z: 0.8 }, center: { x: 0, y: 0, z: -0.25 } } } });
}

function drawData(data, number) {
  const [x, y] = data.places, { observed, predicted, residual, regional, aside } = data;
  const type = x.length > 4000 ? "scattergl" : "scatter", isAside = new Set(aside);
  const customdata = x.map((_, n) => [data.numbers[n], observed[n], predicted[n], residual[n], isAside.has(n) ? ", set aside" : ""]);
  const hovertemplate = "Number %{customdata[0]}%{customdata[4]}<br>observed %{customdata[1]:.5~r}<br>predicted %{customdata[2]:.5~r}" +
    "<br>residual %{customdata[3]:.2f} standard deviations<extra></extra>";
  const points = (x, y, marker, name) => ({ type, name, x, y, mode: "markers", marker: { size: 5, color: "#2471a3", ...marker }, customdata, hovertemplate });
  const crosses = (x, y) => ({ type, name: "set aside", x: aside.map((n) => x[n]), y: aside.map((n) => y[n]), mode: "markers",
    hoverinfo: "skip", marker: { symbol: "x-thin", size: 8, line: { width: 1.5, color: "black" } } });
  const residualLabel = "Residual (standard deviations)";

  add(pictures, "h2", { textContent: `Data and fit: ${data.name}` });
  const hints = [data.total > x.length && `A sample of ${x.length} of the ${data.total} data is shown.`, aside.length && "Crosses mark data that were set aside."];
  add(pictures, "p", { className: "hint", textContent: hints.filter(Boolean).join(" ") });
  const shown = { Observed: observed, Predicted: predicted, Residual: residual };
  if (regional) Object.assign(shown, { Regional: regional, "Observed less the regional": observed.map((v, n) => v - regional[n]) });
  const choice = chooser(pictures, "Show", y ? Object.keys(shown) : [], update);
  const panels = add(pictures, "div", { className: "panels" });
  const [left, right] = [add(panels, "div", { id: `data-${number}` }), add(panels, "div", { id: `fit-${number}` })];
  const valueAxis = (name) => axis(name, { showgrid: true, ...(data.log && logarithmic(observed)) });

  function update() {
    if (!y) {
      const order = range(x.length).sort((a, b) => x[a] - x[b]);
      const curve = (values, name) => ({ name, x: order.map((n) => x[n]), y: order.map((n) => values[n]), hoverinfo: "skip",
        mode: data.layout === "series" ? "markers" : "lines", type, marker: { size: 3 } });
      const traces = [points(x, observed, {}, "observed"), curve(predicted, "predicted"), ...(regional ? [curve(regional, "regional")] : []), crosses(x, observed)];
      return draw(left, "", traces, { height: 400, showlegend: true, xaxis: axis(data.labels[0], data.layout === "sounding" && logarithmic(x)), yaxis: valueAxis(data.label) });
    }
    const values = shown[choice.value], own = { ...data, range: ends(values.filter((_, n) => !isAside.has(n))) };
    const look = choice.value === "Residual" ? [data.residualColours, residualLabel] : [choice.selectedIndex < 2 ? data : own, data.label];
    const { place, low, high, ...colours } = scaleOf(...look);
    const size = Math.min(14, Math.max(3, (data.layout === "map" ? 380 : 260) / Math.sqrt(x.length)));
    const marker = { size, symbol: "square", color: values.map(place), cmin: low, cmax: high, ...colours };
    const more = { map: { scaleanchor: "x", constrain: "domain" }, depth: { autorange: "reversed" } }[data.layout];
    draw(left, choice.value, [points(x, y, marker), crosses(x, y)], { height: 440, plot_bgcolor: "#eee", xaxis: axis(data.labels[0], { constrain: "domain" }), yaxis: axis(data.labels[1], more) });
  }
  update();
  const diagonal = ends(predicted.filter((v) => !data.log || v > 0));
  draw(right, "Predicted against observed", [points(observed, predicted, { size: 4 }), crosses(observed, predicted),
    { type, x: diagonal, y: diagonal, mode: "lines", hoverinfo: "skip", line: { color: "#222", width: 1 } }],
    { height: y ? 440 : 400, xaxis: valueAxis(`Observed: ${data.label}`), yaxis: valueAxis("Predicted") });
}

function drawChart(plot, chart) {
  const [xaxis, yaxis] = ["x", "y"].map((name, n) => axis(chart.labels[n], { showgrid: true,
    ...(chart.logarithmic.includes(name) && logarithmic(chart.curves.flatMap((curve) => curve.points[n]))), autorange: chart.reversed.includes(name) ? "reversed" : true, showline: false }));
  const traces = chart.curves.map(({ name, points: [x, y], line }) => ({ name: plain(name), x, y, mode: line && x.length > 1 ? "lines" : "markers" }));
  draw(plot, chart.title, traces, { height: 380, showlegend: traces.length > 1, margin: { ...MARGIN, r: 150 }, xaxis, yaxis });
}

function drawCharts() {
  const panels = add(pictures, "div", { className: "panels" });
  content.charts.map(() => add(panels, "div")).forEach((plot, n) => drawChart(plot, content.charts[n]));
}

// The model of a sounding is one of its charts.
if (content.model) drawModel(content.model);
else drawCharts();
content.data.forEach(drawData);
if (content.model) drawCharts();
