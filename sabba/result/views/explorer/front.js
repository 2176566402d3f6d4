// The front: two columns against each other, every pair of objectives, or three of them in space.

// With more marks than the first, WebGL draws them; with more than the second, none has error bars.
const MOST_VECTORS = 2500, MOST_BARS = 4000;
// With more marks than this in all the pairs, the designs that were not reported wait to be listed.
const MOST_IN_PAIRS = 50000;
const MARK_RADIUS = 4;
const VIEWS = [
  ...(objectives.length === 3 && hasWebGL ? [["space", "In three dimensions"]] : []),
  ...(objectives.length >= 3 ? [["pairs", "Every pair of objectives"]] : []),
  ["plane", "Two columns"],
];

// Plotly keeps the reader's zoom and hidden groups until this changes.
let resets = 1;

function panels() {
  const own = pick(columns, objectives);
  if (state.view === "space") return [own];
  if (state.view === "plane") return [[columnOf(state.across), columnOf(state.up)]];
  return own.flatMap((across, i) => own.slice(i + 1).map((up) => [across, up]));
}

function coordinates(shown, valuesOf) {
  return Object.fromEntries(shown.map((column, i) => ["xyz"[i], valuesOf(column)]));
}

// An error without a bound gets a ring instead of a bar.
const errorOf = (column, row) => (Number.isFinite(column.errors?.[row]) ? column.errors[row] : 0);

function designTraces(shown, passes, chosen, crowd) {
  const solid = shown.length === 3, type = solid ? "scatter3d" : crowd * allRows.length > MOST_VECTORS && hasWebGL ? "scattergl" : "scatter";
  const marks = (name, rows, marker, more) => ({
    type, name, mode: "markers", hoverinfo: "none", customdata: rows, legendgroup: name,
    ...coordinates(shown, (column) => pick(column.values, rows)),
    marker: { ...marker, size: marker.size * (solid ? 0.55 : crowd > 1 ? 0.8 : 1) }, ...more,
  });
  const hidden = allRows.slice(0, data.reported).filter((row) => !passes(row));
  const traces = [marks("filtered out", hidden, { color: FAINT, size: 6 }, { hoverinfo: "skip" })];
  for (const { fate, words, color, measured, rows: all } of data.groups) {
    if (fate !== "reported" && !state.others && crowd > 1 && crowd * allRows.length > MOST_IN_PAIRS) continue;
    const rows = all.filter(passes), main = fate === "reported", crowding = Math.min(1, (150 / all.length) ** 0.2);
    const marker = { color, symbol: measured ? "circle" : "diamond-open", size: (main ? 8 : 6) * crowding, opacity: main ? 1 : 0.45 };
    const trace = marks(words, rows, marker, { name: `${words} (${count(rows.length)})`, legendrank: main ? 1 : 1000 });
    const barred = main && crowd * rows.length <= MOST_BARS ? shown.filter((column) => rows.some((row) => errorOf(column, row) > 0)) : [];
    const bar = `rgba(0, 114, 178, ${rows.length > 60 ? 0.3 : 0.6})`;
    if (!solid) {
      for (const column of barred) {
        trace[`error_${"xy"[shown.indexOf(column)]}`] = { array: rows.map((row) => errorOf(column, row)), color: bar, thickness: 1, width: 0 };
      }
    } else if (barred.length) {
      // Plotly's own error bars in space break its pointing once a trace is added, so these are lines.
      const ends = rows.flatMap((row) => barred.flatMap((along) => [-1, 1, NaN].map((side) => ({ row, along, side }))));
      const at = coordinates(shown, (column) => ends.map(({ row, along, side }) => column.values[row] + side * (column === along ? errorOf(column, row) : 0)));
      traces.push({ ...trace, ...at, name: "errors", mode: "lines", line: { color: bar, width: 2 }, customdata: ends.map(({ row }) => row), showlegend: false });
    }
    traces.push(trace);
  }
  const unbounded = allRows.slice(0, data.reported).filter((row) => passes(row) && objectives.some((j) => columns[j].errors[row] === Infinity));
  traces.push(
    marks("no error bound yet", unbounded, { color: ORANGE, symbol: "circle-open", size: 14 }),
    marks("given to run first", data.given.filter(passes), { color: INK, symbol: "diamond-open", size: 14 }),
  );
  if (data.knee && shown.every((column) => column.role === "objective")) {
    const star = { color: ORANGE, symbol: solid ? "diamond" : "star", size: 17, line: { color: INK, width: 1 } };
    const at = coordinates(shown, (column) => [data.knee.values[column.index - objectives[0]]]);
    traces.push(marks(data.knee.label, [], star, { ...at, hoverinfo: "skip", legendrank: 3 }));
  }
  const ring = { color: RED, symbol: "circle-open", size: 19, line: { color: RED, width: 2.5 } };
  traces.push(marks("chosen", chosen === null ? [] : [chosen], ring));
  return traces.filter((trace) => trace.x.length);
}

function curveTraces(shown) {
  if (!curve || shown.length !== objectives.length || !shown.every((column) => curve.columns[column.index])) return [];
  const rows = [...curve.kinds.keys()], passes = passing(columns, curve.columns), is = (kind) => (row) => curve.kinds[row] === kind;
  const kept = (row) => is("front")(row) && passes(row), customdata = rows.map((row) => -1 - row);
  const where = (test) => coordinates(shown, (column) => rows.map((row) => (test(row) ? curve.columns[column.index].values[row] : null)));
  if (shown.length === 3) {
    const faces = curve.triangles.filter((corners) => corners.every(kept)), [i, j, k] = [0, 1, 2].map((c) => faces.map((face) => face[c]));
    const inView = (row) => shown.every(({ index, range }) => (curve.columns[index].values[row] - range[0]) * (curve.columns[index].values[row] - range[1]) <= 0);
    const dots = { type: "scatter3d", mode: "markers", legendrank: 2 }, gap = (row) => is("gap")(row) && inView(row);
    const cornered = new Set(faces.flat()), first = faces[0]?.[0];
    // A mesh takes no nulls, so the rows that it does not use all lie at one of its corners.
    const mesh = coordinates(shown, (column) => rows.map((row) => curve.columns[column.index].values[cornered.has(row) ? row : first]));
    return [
      faces.length
        ? { type: "mesh3d", name: "estimated front", ...mesh, i, j, k, customdata, color: "#9ed0f0", opacity: 0.7, hoverinfo: "none", showlegend: true, legendrank: 2, lighting: { ambient: 0.85, diffuse: 0.3, specular: 0 } }
        : { ...dots, name: "estimated front", ...where(kept), customdata, hoverinfo: "none", marker: { color: "#56b4e9", size: 2 } },
      ...(rows.some(gap) ? [{ ...dots, name: "gap: no design here", ...where(gap), hoverinfo: "skip", marker: { color: RED, size: 1.5, opacity: 0.6 } }] : []),
    ];
  }
  const line = (name, test, style, more) => ({ type: "scatter", mode: "lines", name, ...where(test), line: style, hoverinfo: "skip", legendrank: 2, ...more });
  const traces = [line("whole front", is("front"), { color: FAINT, width: 1.5 }, { showlegend: false })];
  if (shown.every((column) => column.role === "objective")) {
    const beside = (kind) => (row) => [row - 1, row, row + 1].some(is(kind));
    if (rows.some(is("gap"))) traces.push(line("gap: no design here", beside("gap"), { color: RED, width: 1.2, dash: "dash" }));
    if (rows.some(is("tail"))) traces.push(line("level tail: little to gain", beside("tail"), { color: GREY, width: 1.2, dash: "dot" }));
    const outline = coordinates(shown, (column) => bandOutline(column, rows, kept));
    traces.push(line("band", kept, { width: 0 }, { ...outline, fill: "toself", fillcolor: "rgba(86, 180, 233, 0.35)" }));
  }
  const steps = shown.some((column) => column.choices) ? { mode: "markers", marker: { color: INK, size: 2 } } : {};
  return [...traces, line("estimated front", kept, { color: INK, width: 1.5 }, { customdata, hoverinfo: "none", ...steps })];
}

// Around each run of kept rows. A side that has no bound runs out of the picture.
function bandOutline({ index, range: [low, high] }, rows, kept) {
  const { optimistic, pessimistic } = curve.columns[index], far = 10 * (high - low), outline = [];
  let run = [];
  for (const row of [...rows, -1]) {
    if (kept(row)) run.push(row);
    else if (run.length) {
      const sides = pick(optimistic, run).concat(pick(pessimistic, run.reverse()));
      for (const value of sides) outline.push(Math.min(Math.max(value, low - far), high + far));
      outline.push(null);
      run = [];
    }
  }
  return outline;
}

function axisFor(column, name, between) {
  const way = column.sign ? `${between}${column.sign > 0 ? "lower" : "higher"} is better` : "";
  const axis = {
    title: { text: literal(shortened(column.name, between === ", " ? 50 : 22)) + way, standoff: 8 },
    type: column.log ? "log" : "linear", gridcolor: "#eceef1", linecolor: GREY, showline: true, zeroline: false, automargin: true, exponentformat: "e", minexponent: 7,
  };
  if (column.choices) Object.assign(axis, { tickvals: column.ticks.map(([at]) => at), ticktext: column.ticks.map(([, text]) => literal(text)) });
  const range = state.zoom[name] ?? (column.sign ? column.range : null);
  return range ? { ...axis, range: [...range], autorange: false } : axis;
}

// What lies outside the region of interest.
function shades(column, axis, other) {
  const [low, high] = column.interest ?? [null, null], far = 1e3 * Math.abs(column.range?.[1] - column.range?.[0]);
  const [own, cross] = [axis[0], other[0]];
  return [low === null ? null : [low - far, low], high === null ? null : [high, high + far]].filter(Boolean).map(([from, to]) => ({
    type: "rect", layer: "below", fillcolor: "rgba(139, 148, 158, 0.16)", line: { width: 0 },
    [`${own}ref`]: axis, [`${own}0`]: from, [`${own}1`]: to, [`${cross}ref`]: `${other} domain`, [`${cross}0`]: 0, [`${cross}1`]: 1,
  }));
}

function drawFront(passes, chosen) {
  const shown = panels(), side = state.view === "pairs" ? objectives.length - 1 : 1, plot = byId("front-plot"), traces = [];
  const layout = {
    font: FONT, height: side > 1 ? 200 + 150 * side : state.view === "space" ? 640 : 540, margin: { l: 20, r: 10, t: 28, b: 20 },
    hovermode: "closest", showlegend: true, shapes: [], uirevision: resets,
    legend: { orientation: "h", yref: "container", y: 0, yanchor: "bottom", x: 0, tracegroupgap: 0, font: { size: 11 } },
  };
  byId("axes").hidden = state.view !== "plane";
  if (side > 1 && plot.clientWidth > 700) layout.legend = { x: 1, xanchor: "right", y: 1, tracegroupgap: 0 };
  shown.forEach((own, panel) => {
    const drawn = [...curveTraces(own), ...designTraces(own, passes, chosen, shown.length)];
    for (const trace of drawn) trace.uid = `p${panel}-${`${trace.legendgroup ?? trace.name}${trace.mode}`.replace(/\W/g, "")}`;
    traces.push(...drawn);
    if (own.length === 3) {
      // The front faces along the diagonal of the objectives' signs.
      const [x, y, z] = own.map((column) => column.sign), eye = { x: 1.55 * x * z, y: 1.1 * y * z, z: 0.7 };
      layout.scene = { aspectmode: "cube", camera: state.zoom.camera ?? { eye, center: { x: 0, y: 0, z: -0.15 } } };
      own.forEach((column, i) => (layout.scene[`${"xyz"[i]}axis`] = { ...axisFor(column, "", " "), title: { text: literal(shortened(column.name, 24)) + (column.sign > 0 ? " (min)" : " (max)") }, gridcolor: FAINT, nticks: 6, showspikes: false }));
      return;
    }
    const [i, j] = side > 1 ? [own[0].index - objectives[0], own[1].index - objectives[1]] : [0, 0];
    const number = (n) => (n ? n + 1 : ""), [x, y] = [`x${number(i)}`, `y${number(j)}`], between = side > 1 ? "<br>" : ", ";
    const share = (n) => [n / side + (n ? 0.012 : 0), (n + 1) / side - (n + 1 < side ? 0.012 : 0)];
    for (const trace of drawn) Object.assign(trace, { xaxis: x, yaxis: y }, panel ? { showlegend: false } : {});
    const [across, up] = [`xaxis${number(i)}`, `yaxis${number(j)}`];
    layout[across] = { ...axisFor(own[0], across, between), domain: share(i), anchor: `y${number(side - 1)}` };
    layout[up] = { ...axisFor(own[1], up, between), domain: share(side - 1 - j), anchor: "x" };
    layout.shapes.push(...shades(own[0], x, y), ...shades(own[1], y, x));
  });
  // Plotly's own bar has a button that uploads the chart.
  const tools = state.view === "space" ? ["tableRotation", "pan3d", "zoom3d"] : ["zoom2d", "pan2d", "autoScale2d"];
  return Plotly.react(plot, traces, layout, { modeBarButtons: [[...tools, "toImage"]], displaylogo: false, responsive: true, doubleClick: false, typesetMath: false, showTips: false, scrollZoom: false });
}

function buildFront(changed) {
  const own = pick(columns, objectives), [across, up] = own.length > 1 ? own : [columns[0], own[0]];
  if (!VIEWS.some(([name]) => name === state.view)) state.view = VIEWS[0][0];
  if (!columnOf(state.across) || !columnOf(state.up)) Object.assign(state, { across: across.key, up: up.key });
  const named = outputsFirst.map((column) => [column.key, shortened(column.name, 30)]);
  const reset = () => {
    state.zoom = {};
    resets += 1;
    changed();
  };
  for (const [id, options] of [["view", VIEWS], ["across", named], ["up", named]]) {
    byId(id).append(...options.map(([value, text]) => new Option(text, value, false, value === state[id])));
    byId(id).onchange = () => {
      state[id] = byId(id).value;
      reset();
    };
  }
  byId("view").hidden = VIEWS.length === 1;
  byId("reset").onclick = reset;
}

// What is pointed at. Reported designs lie on the curve, and would lose to its many points.
function placeOf({ points: [point] }) {
  const place = point.customdata ?? point.data.customdata?.[point.pointNumber];
  if (!(place < 0) || state.view !== "plane") return place;
  const [[across, up]] = panels(), { xaxis, yaxis } = point;
  const apart = (row) => Math.hypot(xaxis.d2p(across.values[row]) - xaxis.d2p(point.x), yaxis.d2p(up.values[row]) - yaxis.d2p(point.y));
  const near = allRows.slice(0, data.reported).filter((row) => apart(row) <= MARK_RADIUS).filter(passing());
  return near.sort((a, b) => apart(a) - apart(b))[0] ?? place;
}

function listenToFront(choose) {
  const plot = byId("front-plot");
  plot.on("plotly_hover", (event) => (placeOf(event) === undefined ? hideCard() : showCard(placeOf(event))));
  plot.on("plotly_unhover", hideCard);
  plot.addEventListener("pointerleave", hideCard);
  plot.on("plotly_click", (event) => placeOf(event) >= 0 && choose(placeOf(event)));
  plot.on("plotly_doubleclick", () => byId("reset").click());
  plot.on("plotly_relayout", (changes) => {
    if (changes["scene.camera"]) state.zoom.camera = changes["scene.camera"];
    for (const name of Object.keys(changes).map((key) => key.split(".")[0]).filter((key) => /^[xy]axis/.test(key))) {
      state.zoom[name] = [...plot.layout[name].range];
    }
  });
}
