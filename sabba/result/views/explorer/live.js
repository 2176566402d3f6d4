// Reloads the page of a run that goes on, when the reader is not busy with it.
"use strict";
{
  const QUIET = 3000, store = `sabba live ${location.pathname}`, folds = [...document.querySelectorAll("details[id]")];
  const due = Date.now() + 1000 * Number(document.getElementById("live").dataset.seconds);
  let active = 0, held = false;
  for (const name of ["pointerdown", "pointerup", "pointermove", "keydown", "input", "wheel"]) {
    addEventListener(name, (event) => ([active, held] = [Date.now(), event.buttons > 0]), { capture: true, passive: true });
  }
  setInterval(() => {
    const now = Date.now(), paused = document.getElementById("pause").checked;
    if (now > due && now - active > QUIET && !held && !paused && !document.hidden) location.reload();
  }, 500);
  addEventListener("pagehide", () => sessionStorage.setItem(store, JSON.stringify(folds.filter((fold) => fold.open).map((fold) => fold.id))));
  const open = JSON.parse(sessionStorage.getItem(store));
  if (open) for (const fold of folds) fold.open = open.includes(fold.id);
}
