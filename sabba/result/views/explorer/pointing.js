// The card that shows the design under the pointer. A place on the curve is -1 less its row.

const pointer = { x: 0, y: 0 };
addEventListener("pointermove", (event) => Object.assign(pointer, { x: event.clientX, y: event.clientY }), true);
addEventListener("pointerdown", (event) => Object.assign(pointer, { x: event.clientX, y: event.clientY }), true);

const kindOf = (row) => groupOf[row].words + (given.has(row) ? ", given" : "");

function showCard(place) {
  const card = byId("card"), row = place < 0 ? -1 - place : place, source = place < 0 ? curve.columns : columns;
  const known = outputsFirst.filter((column) => source[column.index]?.cells[row]);
  const designed = known.some((column) => column.role === "variable");
  let title = `On the estimated front. ${designed ? "Its design is predicted, and was not run." : "No design is known for it."}`;
  if (place >= 0) title = `${isOther(row) ? "Design" : `Design ${row}`}: ${kindOf(row)}`;
  const lines = known.map((column) => element(
    "tr",
    { className: column.role },
    element("th", {}, shortened(column.name, 40)),
    element("td", {}, source[column.index].cells[row]),
  ));
  card.replaceChildren(element("strong", {}, title), element("table", {}, ...lines));
  card.hidden = false;
  const { width, height } = card.getBoundingClientRect(), room = document.documentElement.clientWidth;
  card.style.left = `${Math.max(4, pointer.x + 18 + width > room ? pointer.x - 18 - width : pointer.x + 18)}px`;
  card.style.top = `${Math.max(4, Math.min(pointer.y + 14, innerHeight - height - 4))}px`;
}

function hideCard() {
  byId("card").hidden = true;
}
