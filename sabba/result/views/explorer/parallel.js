// Parallel coordinates. A range dragged along an axis is the same filter as its fields.

// Plotly draws no more axes than this.
const MOST_AXES = 60;
// Viridis without its yellow end, in which a thin line is lost.
const COLORS = [[0, "#440154"], [0.25, "#414487"], [0.5, "#2a788e"], [0.75, "#22a884"], [1, "#7ad151"]];
let parallelAxes = [];

const onAxis = (column, value) => (column.log ? Math.log10(value) : value);

function dimensionFor(column, rows) {
  let [low, high] = column.role === "variable" ? column.range : extent(column.values, listedRows());
  [low, high] = [onAxis(column, low), onAxis(column, high)];
  if (low === high) [low, high] = [low - (Math.abs(low) / 10 || 1), high + (Math.abs(high) / 10 || 1)];
  const arrow = column.sign ? (column.sign > 0 ? " ↓" : " ↑") : "", filter = state.filters[column.key];
  const dimension = {
    label: literal(shortened(column.name, 14)) + arrow, range: [low, high], multiselect: Boolean(column.choices),
    values: rows.map((row) => onAxis(column, column.values[row])),
  };
  if (column.choices) {
    Object.assign(dimension, { tickvals: [...column.choices.keys()], ticktext: column.choices.map((_, i) => " ".repeat(i + 1)) });
    for (const [at, text] of column.ticks) dimension.ticktext[at] = text;
  } else {
    const size = Math.max(Math.abs(low), Math.abs(high));
    dimension.tickformat = `.${Math.min(15, 4 + Math.max(0, Math.floor(Math.log10(size / (high - low)))))}~${size < 1e-4 || size >= 1e7 ? "e" : "r"}`;
    if (column.log) {
      const ticks = [column.range[0], ...column.ticks.map(([at]) => at), column.range[1]];
      Object.assign(dimension, { tickvals: ticks.map(Math.log10), ticktext: ticks.map((at) => `${rounded(at, at)}`) });
    }
  }
  if (filter && column.choices) {
    const spans = [...column.choices.keys()].filter((i) => filter.allowed?.includes(column.choices[i])).map((i) => [i - 0.25, i + 0.25]);
    dimension.constraintrange = spans;
  } else if (filter) {
    const [from, to] = [filter.low ?? -Infinity, filter.high ?? Infinity].map((end) => (column.log && end <= 0 ? -Infinity : onAxis(column, end)));
    dimension.constraintrange = [Math.max(from, low), Math.min(to, high)];
  }
  return dimension;
}

function drawParallel(passed) {
  const listed = listedRows(), plot = byId("parallel-plot"), shade = columns[objectives[0]];
  parallelAxes = outputsFirst.filter((column) => listed.every((row) => Number.isFinite(column.values[row]))).slice(0, MOST_AXES);
  // Plotly fades the lines that its own axes rule out. The other filters take lines away.
  const rows = listed.filter(passing(columns.filter((column) => !parallelAxes.includes(column))));
  const [cmin, cmax] = extent(shade.values, listed);
  const trace = {
    type: "parcoords", dimensions: parallelAxes.map((column) => dimensionFor(column, rows)),
    line: { color: pick(shade.values, rows), colorscale: COLORS, cmin, cmax }, unselected: { line: { color: GREY, opacity: listed.length > 1000 ? 0.02 : 0.15 } },
    labelfont: FONT, tickfont: { ...FONT, size: 11 }, rangefont: { color: "rgba(0, 0, 0, 0)" },
  };
  plot.style.minWidth = `${85 * parallelAxes.length}px`;
  plot.classList.toggle("empty", passed.length === 0);
  const layout = { font: FONT, height: 340, margin: { l: 60, r: 50, t: 50, b: 20 } };
  // A line is one pixel of the canvas wide, so a coarser canvas gives few lines more weight.
  return Plotly.react(plot, [trace], layout, { displayModeBar: false, responsive: true, typesetMath: false, plotGlPixelRatio: data.reported > 300 ? 2 : 1 });
}

function listenToParallel(changed) {
  byId("parallel-plot").on("plotly_restyle", ([changes]) => {
    for (const [key, value] of Object.entries(changes)) {
      const column = parallelAxes[/^dimensions\[(\d+)\]\.constraintrange$/.exec(key)?.[1]];
      if (!column) continue;
      const ends = (value ?? []).flat(Infinity).filter((end) => end !== null);
      if (!ends.length) setFilter(column, null);
      else if (column.choices) {
        const inside = (i) => ends.some((end, k) => k % 2 === 0 && end <= i && i <= ends[k + 1]);
        setFilter(column, { allowed: column.choices.filter((_, i) => inside(i)) });
      } else {
        // An end that was dragged to the end of its axis is open.
        const range = byId("parallel-plot").data[0].dimensions[parallelAxes.indexOf(column)].range, size = range[1] - range[0];
        const [low, high] = ends.map((end, side) => {
          if ((side ? range[1] - end : end - range[0]) < 1e-3 * size) return null;
          return column.log ? rounded(10 ** end, 10 ** end) : rounded(end, size);
        });
        setFilter(column, { low, high });
      }
      changed();
    }
  });
}
