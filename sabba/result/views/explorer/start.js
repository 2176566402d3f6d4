// Joins the filters, the front, the parallel coordinates and the table.

let chosen = null, timer;

async function draw() {
  const passes = passing(), rows = listedRows().filter(passes);
  showFilters(rows);
  drawTable(rows, chosen, choose);
  await Promise.all([drawFront(passes, chosen), hasWebGL && drawParallel(rows)]);
  byId("explorer").ariaBusy = "false";
}

// Changes that come close together, as when a number is typed, are drawn once.
function changed() {
  byId("explorer").ariaBusy = "true";
  clearTimeout(timer);
  timer = setTimeout(draw, 120);
}

function choose(row) {
  // In three dimensions, Plotly reports a click for as long as the button is held.
  if (byId("explorer").ariaBusy === "true") return;
  chosen = row === chosen && state.view !== "space" ? null : row;
  changed();
}

document.body.classList.add("explored");
document.body.classList.toggle("flat", !hasWebGL);
byId("still").open = false;
buildFilters(changed);
buildFront(changed);
draw().then(() => {
  listenToFront(choose);
  if (hasWebGL) listenToParallel(changed);
});
