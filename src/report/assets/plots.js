// A plot shows its values under the pointer. Dragging across it zooms its x axis, and a double click zooms out.

// A point counts as under the pointer within so many pixels, and a drag must be this long.
const REACH = 24;
const SHORTEST_DRAG = 8;
// Marks are placed to a tenth of a pixel, so a deeper zoom would only show that rounding.
const DEEPEST_ZOOM = 40;

const partOf = ([from, to], value) => (value - from) / (to - from);
const atPart = ([from, to], part) => from + part * (to - from);
const pixelOf = (axis, value) => atPart(axis.pixels, partOf(axis.ends, axis.log ? Math.log10(value) : value));
const positionAt = (axis, pixel) => atPart(axis.ends, partOf(axis.pixels, pixel));
const valueAt = (axis, pixel) => (axis.log ? 10 ** positionAt(axis, pixel) : positionAt(axis, pixel));
const spans = (axis, pixel) => pixel >= Math.min(...axis.pixels) && pixel <= Math.max(...axis.pixels);
const reading = (axis, value) => (axis.label ? axis.label + ": " : "") + (axis.categories[value] ?? short(value));

function cellUnder(panel, pointer) {
  const { heat } = panel;
  const column = heat.x.findLastIndex((edge) => edge <= valueAt(panel.x, pointer.x));
  const row = heat.y.findLastIndex((edge) => edge <= valueAt(panel.y, pointer.y));
  const value = heat.columns[column]?.[row];
  if (value === undefined) return null;
  const [first, last] = [Math.ceil(heat.y[row]), Math.floor(heat.y[row + 1])];
  return [
    first === last ? `peer ${first}` : `the mean of peers ${first} to ${last}`,
    `${panel.x.label}: ${short(heat.x[column])} to ${short(heat.x[column + 1])}`,
    `${heat.label}: ${short(value)}`,
  ];
}

function pointUnder(panel, pointer) {
  let nearest = null;
  let least = REACH;
  for (const series of panel.series) {
    series.points.forEach(([x, y], index) => {
      const across = series.bars ? 0 : pixelOf(panel.x, x) - pointer.x;
      const distance = Math.hypot(across, pixelOf(panel.y, y) - pointer.y);
      if (distance < least) [nearest, least] = [{ series, index }, distance];
    });
  }
  if (!nearest) return null;
  const [x, y] = nearest.series.points[nearest.index];
  const [low, high] = nearest.series.intervals[nearest.index] ?? [];
  const interval = low < high ? [`95% interval: ${short(low, 3)} to ${short(high, 3)}`] : [];
  return [nearest.series.label, reading(panel.x, x), reading(panel.y, y), ...interval];
}

function ticksOf(panel) {
  const [left, right] = panel.x.pixels;
  const [bottom, top] = panel.y.pixels;
  return roundValues(valueAt(panel.x, left), valueAt(panel.x, right)).flatMap((value) => {
    const x = pixelOf(panel.x, value);
    return [
      drawn("path", { d: `M${x} ${top}V${bottom + 4}`, stroke: "#e2e2e2" }),
      drawn("text", { x, y: bottom + 17, "text-anchor": "middle" }, short(value, 7)),
    ];
  });
}

// Draws `panel` anew with these `ends` of its x axis, or as it was if there are none.
function zoom(panel, ends) {
  const { whole, marks, ticks } = panel;
  panel.x.ends = ends ?? whole.x.ends;
  // Only the commands in capitals hold a place. The others draw a marker from there, which keeps its shape.
  const moved = (_, command, x) => command + atPart(whole.x.pixels, partOf(panel.x.ends, positionAt(whole.x, x))).toFixed(1);
  [...marks.children].forEach((path, index) => path.setAttribute("d", whole.paths[index].replace(/([MLH])(-?[\d.]+)/g, moved)));
  ticks.replaceChildren(...(ends ? ticksOf(panel) : whole.ticks));
  if (ends) marks.setAttribute("clip-path", `url(#${panel.clip})`);
  else marks.removeAttribute("clip-path");
}

function prepare(panel, svg, index, name) {
  const [left, right] = panel.x.pixels;
  panel.marks = svg.querySelectorAll(".marks")[index];
  panel.ticks = svg.querySelectorAll(".x-ticks")[index];
  const paths = [...panel.marks.children].map((path) => path.getAttribute("d"));
  panel.whole = { x: { ...panel.x }, paths, ticks: [...panel.ticks.children] };
  panel.clip = name;
  svg.append(drawn("clipPath", { id: name }, drawn("rect", { x: left, y: 0, width: right - left, height: "100%" })));
}

document.querySelectorAll("figure").forEach((figure, number) => {
  const svg = figure.querySelector("svg");
  const panels = dataOf(figure);
  panels.forEach((panel, index) => prepare(panel, svg, index, `clip-${number}-${index}`));
  // The browser would show the title under the pointer too.
  const title = svg.querySelector("title");
  svg.setAttribute("aria-label", title.textContent);
  title.remove();
  const band = svg.appendChild(drawn("rect", { fill: "#0072b2", "fill-opacity": 0.15, width: 0 }));
  const zoomOut = figure.appendChild(html("button", { hidden: "" }, "Zoom out"));
  const pointerOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const panelAt = (pointer) => panels.find((panel) => spans(panel.x, pointer.x) && spans(panel.y, pointer.y));
  let drag = null;

  function endDrag() {
    const { panel, from, to } = drag ?? {};
    drag = null;
    band.setAttribute("width", 0);
    if (!(Math.abs(to - from) >= SHORTEST_DRAG)) return;
    const [low, high] = [Math.min(from, to), Math.max(from, to)].map((pixel) => positionAt(panel.x, pixel));
    const narrowest = (panel.whole.x.ends[1] - panel.whole.x.ends[0]) / DEEPEST_ZOOM;
    const room = Math.max(0, narrowest - (high - low)) / 2;
    // Panels with one x axis go on sharing it.
    for (const other of panels.filter(({ x }) => x.label === panel.x.label)) zoom(other, [low - room, high + room]);
    zoomOut.hidden = false;
  }

  function showAll() {
    for (const panel of panels) zoom(panel, null);
    zoomOut.hidden = true;
  }

  svg.addEventListener("pointerdown", (event) => {
    const pointer = pointerOf(event);
    const panel = panelAt(pointer);
    if (panel && !panel.x.categories.length) drag = { panel, from: pointer.x, to: pointer.x };
  });
  svg.addEventListener("pointermove", (event) => {
    const pointer = pointerOf(event);
    const panel = panelAt(pointer);
    showTip(event, panel && (panel.heat ? cellUnder(panel, pointer) : pointUnder(panel, pointer)));
    if (!drag) return;
    const [left, right] = drag.panel.x.pixels;
    const [bottom, top] = drag.panel.y.pixels;
    drag.to = Math.min(Math.max(pointer.x, left), right);
    filled(band, { x: Math.min(drag.from, drag.to), y: top, width: Math.abs(drag.to - drag.from), height: bottom - top }, []);
  });
  svg.addEventListener("pointerup", endDrag);
  svg.addEventListener("pointerleave", (event) => {
    showTip(event, null);
    endDrag();
  });
  svg.addEventListener("dblclick", showAll);
  zoomOut.addEventListener("click", showAll);
});

document.querySelector("figure")?.before(html("p", {}, "Point at a plot for its values, and drag across it to zoom."));
