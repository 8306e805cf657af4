// Uses a run's page as a reader would, through events alone, and writes what it finds into the page for `outside.rs`.
{
  const found = {};
  const one = (selector) => document.querySelector(selector);
  const fire = (target, type, at = {}) => target.dispatchEvent(new PointerEvent(type, { bubbles: true, clientX: at.x, clientY: at.y }));

  const progress = [...document.querySelectorAll("figure svg")].find((svg) => svg.textContent.includes("data received"));
  progress.scrollIntoView();
  const curve = progress.querySelector(".marks path");
  const onScreen = (point) => new DOMPoint(point.x, point.y).matrixTransform(progress.getScreenCTM());
  const middle = onScreen(curve.getPointAtLength(curve.getTotalLength() / 2));
  fire(progress, "pointermove", middle);
  found.hover = one("#tip").hidden ? "" : one("#tip").textContent;

  // The drag covers a quarter of the curve's time, which should then fill the plot.
  const whole = curve.getBBox();
  const shape = curve.getAttribute("d");
  const along = (part) => onScreen({ x: whole.x + part * whole.width, y: whole.y + whole.height / 2 });
  fire(progress, "pointerdown", along(0.25));
  fire(progress, "pointermove", along(0.5));
  fire(progress, "pointerup", along(0.5));
  const frame = progress.querySelector("clipPath rect").width.baseVal.value;
  found.zoomedSpan = frame / curve.getBBox().width;
  fire(progress, "dblclick");
  found.zoomsOut = curve.getAttribute("d") === shape;

  const picker = one("#peers input");
  picker.value = "2";
  picker.dispatchEvent(new Event("input"));
  found.peer = one("#peers [aria-live]").textContent;
  found.peerTime = Number(/took ([\d.]+)/.exec(found.peer)[1]);

  const slowest = one("tr.pickable").closest("table");
  slowest.querySelector("th").click();
  slowest.querySelector("th").click();
  found.sorted = [...slowest.rows].slice(1).map((row) => Number(row.cells[0].textContent));
  slowest.rows[1].click();
  found.picksRow = picker.value === "10";

  const slider = one("#replay input");
  const before = one("#replay .flows").innerHTML + one("#replay output").textContent;
  slider.value = slider.max - 1;
  slider.dispatchEvent(new Event("input"));
  const flows = one("#replay .flows");
  found.replayMoves = flows.children.length > 0 && flows.innerHTML + one("#replay output").textContent !== before;

  found.fitsTheScreen = document.documentElement.scrollWidth <= innerWidth;
  document.body.append(Object.assign(document.createElement("pre"), { id: "found", textContent: JSON.stringify(found) }));
}
