// The designs that pass the filters, as a table and as CSV.

const PAGE = 200;
let tableLength = PAGE;

function inOrder(rows) {
  const { values } = columnOf(state.sort?.key) ?? {};
  const unknown = (row) => Number(Number.isNaN(values[row]));
  return values ? [...rows].sort((a, b) => unknown(a) - unknown(b) || state.sort.way * (values[a] - values[b])) : rows;
}

function drawTable(rows, chosen, choose) {
  const table = byId("table").querySelector("table"), ordered = inOrder(rows), shown = ordered.slice(0, tableLength);
  if (ordered.includes(chosen) && !shown.includes(chosen)) shown.unshift(chosen);
  const kinds = listedRows().some((row) => kindOf(row) !== "reported, measured");
  const heading = (column) => {
    const way = state.sort?.key === column.key ? state.sort.way : 0, button = element("button", { type: "button" }, column.name);
    button.onclick = () => {
      state.sort = way < 0 ? null : { key: column.key, way: way ? -1 : 1 };
      drawTable(rows, chosen, choose);
      table.tHead.querySelectorAll("button")[column.index].focus();
    };
    return element("th", { scope: "col", ariaSort: way ? (way > 0 ? "ascending" : "descending") : "none" }, button);
  };
  table.tHead.replaceChildren(element("tr", {}, element("th", {}), ...columns.map(heading), ...(kinds ? [element("th", {})] : [])));
  table.tBodies[0].replaceChildren(...shown.map((row) => element(
    "tr",
    { className: row === chosen ? "picked" : row === data.knee?.row ? "chosen" : "", onclick: () => choose(row) },
    element("th", { scope: "row" }, isOther(row) ? "" : `${row}`),
    ...[...columns.map((column) => column.cells[row]), ...(kinds ? [kindOf(row)] : [])].map((cell) => element("td", {}, cell)),
  )));
  const picked = table.querySelector(".picked"), box = table.parentElement;
  if (picked && Math.abs(picked.offsetTop - box.scrollTop - box.clientHeight / 2) > box.clientHeight / 2 - 30) {
    box.scrollTop = picked.offsetTop - box.clientHeight / 2;
  }
  const more = byId("more");
  more.hidden = rows.length <= tableLength;
  more.textContent = `${count(tableLength)} of ${count(rows.length)} are listed; list more`;
  more.onclick = () => {
    tableLength += 5 * PAGE;
    drawTable(rows, chosen, choose);
  };
  byId("save").textContent = `Save ${count(rows.length)} design${rows.length === 1 ? "" : "s"} as CSV`;
  byId("save").onclick = () => offerCsv(ordered);
}

function offerCsv(rows) {
  const { header, fate, lines } = data.csv, mixed = listedRows().length > data.reported;
  const table = [mixed ? `${header},${fate}` : header, ...rows.map((row) => (mixed ? `${lines[row]},${groupOf[row].fate}` : lines[row]))];
  URL.revokeObjectURL(byId("save").href);
  // The byte order mark tells a spreadsheet that this is UTF-8.
  byId("save").href = URL.createObjectURL(new Blob([`\ufeff${table.join("\n")}\n`], { type: "text/csv;charset=utf-8" }));
}
