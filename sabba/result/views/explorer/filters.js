// Ranges on outputs and variables: which rows pass them, and the fields that set them.

const controls = new Map();

// Whether a row meets the filters on `among`. With `source`, the row is one of the curve.
function passing(among = columns, source = columns) {
  const tests = among.filter((column) => state.filters[column.key] && source[column.index]).map((column) => {
    const { low, high, allowed } = state.filters[column.key], { values } = source[column.index];
    const wanted = allowed && column.choices?.map((text) => allowed.includes(text));
    // A point of the curve is kept where its design is unknown.
    const unknown = source !== columns;
    return (row) => {
      const value = values[row];
      if (Number.isNaN(value)) return unknown;
      return wanted ? wanted[value] : value >= (low ?? -Infinity) && value <= (high ?? Infinity);
    };
  });
  return (row) => tests.every((test) => test(row));
}

function setFilter(column, filter) {
  const open = filter?.allowed ? filter.allowed.length === column.choices.length : (filter?.low ?? filter?.high ?? null) === null;
  if (open) delete state.filters[column.key];
  else state.filters[column.key] = filter;
}

// To about four digits of the `size` of its axis.
function rounded(value, size) {
  const digits = 4 + Math.floor(Math.log10(Math.abs(value) / size));
  return Number.isFinite(digits) ? (digits < 1 ? 0 : Number(value.toPrecision(Math.min(digits, 15)))) : value;
}

function rangeControl(column, changed) {
  const fields = ["from", "to"].map((word) => element("input", { type: "number", step: "any", ariaLabel: `${column.name} ${word}` }));
  const box = element("div", { className: "range" }, fields[0], "to", fields[1]);
  box.oninput = () => {
    const [low, high] = fields.map((field) => (Number.isNaN(field.valueAsNumber) ? null : field.valueAsNumber));
    setFilter(column, { low, high });
    changed();
  };
  const show = (filter) => {
    const ends = extent(column.values, listedRows());
    [filter?.low, filter?.high].forEach((value, side) => {
      // What is being typed stays as it is.
      if (!Object.is(fields[side].valueAsNumber, value ?? NaN)) fields[side].value = value ?? "";
      const size = column.log ? ends[side] : ends[1] - ends[0] || Math.abs(ends[0]);
      fields[side].placeholder = Number.isFinite(ends[side]) ? rounded(ends[side], size) : "";
    });
  };
  return { box, show };
}

function choiceControl(column, changed) {
  const boxes = column.choices.map(() => element("input", { type: "checkbox" }));
  const box = element("div", { className: "choices" }, ...boxes.map((each, i) => element("label", {}, each, column.choices[i])));
  box.onchange = () => {
    setFilter(column, { allowed: column.choices.filter((_, i) => boxes[i].checked) });
    changed();
  };
  const show = (filter) => boxes.forEach((each, i) => (each.checked = filter?.allowed?.includes(column.choices[i]) ?? true));
  return { box, show };
}

function buildFilters(changed) {
  const headings = { objective: "Objectives", limited: "Limited outputs", recorded: "Recorded outputs", variable: "Variables" };
  let role;
  for (const column of outputsFirst) {
    if (column.role !== role) byId("ranges").append(element("h3", {}, headings[(role = column.role)]));
    const control = (column.choices ? choiceControl : rangeControl)(column, changed);
    control.group = element("fieldset", {}, element("legend", {}, column.name), control.box);
    byId("ranges").append(control.group);
    controls.set(column, control);
  }
  byId("clear").onclick = () => {
    state.filters = {};
    changed();
  };
  byId("others").parentElement.hidden = !data.reported || data.reported === allRows.length;
  byId("others").onchange = () => {
    state.others = byId("others").checked;
    changed();
  };
}

function showFilters(rows) {
  for (const [column, control] of controls) {
    control.show(state.filters[column.key]);
    control.group.classList.toggle("active", column.key in state.filters);
  }
  const listed = listedRows().length, kind = listed === data.reported ? "reported " : "";
  byId("count").textContent = `${count(rows.length)} of ${count(listed)} ${kind}design${listed === 1 ? "" : "s"}`;
  byId("clear").disabled = !columns.some((column) => column.key in state.filters);
  byId("others").checked = state.others;
}
