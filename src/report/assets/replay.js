// The replay: senders on the left, receivers on the right, and between them a line for each flow of the chosen moment.

const FRAME_MILLISECONDS = 250;
const ROW_HEIGHT = 22;
const WIDEST_FLOW = 14;
const LONGEST_LABEL = 18;

function offerReplay(section) {
  const { replay, unit, end, chunk } = dataOf(section);
  const { parties, frames } = replay;
  const [width, left, right] = [520, 140, 380];
  const rowHeight = Math.max(ROW_HEIGHT, 140 / parties.length);
  const height = 24 + rowHeight * parties.length;
  const y = (party) => 24 + rowHeight * (party + 0.5);
  const spanOf = (frame) => [frame * replay.frame_length, Math.min((frame + 1) * replay.frame_length, end)];
  const most = frames.reduce((most, flows) => Math.max(most, ...flows.map(([, , chunks]) => chunks)), 1);

  const svg = drawn("svg", { width, height, viewBox: `0 0 ${width} ${height}`, "font-size": 12, role: "img", "aria-label": "who sends to whom" });
  const lines = svg.appendChild(drawn("g", { fill: "none", class: "flows" }));
  for (const [x, anchor, offset, title] of [[left, "end", -8, "from"], [right, "start", 8, "to"]]) {
    svg.append(drawn("text", { x: x + offset, y: 14, "text-anchor": anchor, "font-weight": "bold" }, title));
    parties.forEach((name, party) => {
      if (party === 0 && title === "to") return;
      const letters = [...name];
      const label = letters.length > LONGEST_LABEL ? letters.slice(0, LONGEST_LABEL - 1).join("") + "…" : name;
      svg.append(drawn("circle", { cx: x, cy: y(party), r: 3.5, fill: "#222" }));
      svg.append(withTip(drawn("text", { x: x + offset, y: y(party) + 4, "text-anchor": anchor }, label), [name]));
    });
  }

  const slider = html("input", { type: "range", min: 0, max: frames.length - 1, value: 0, "aria-label": "time" });
  const clock = html("output");
  const button = html("button", {}, "Play");
  let timer = null;

  function show() {
    const [from, to] = spanOf(slider.valueAsNumber);
    clock.textContent = `${short(from, 3)} to ${short(to, 3)} ${unit}`;
    const middle = (left + right) / 2;
    const line = ([sender, receiver, chunks]) => {
      const path = drawn("path", {
        d: `M${left} ${y(sender)}C${middle} ${y(sender)} ${middle} ${y(receiver)} ${right} ${y(receiver)}`,
        stroke: sender === 0 ? "#d55e00" : "#0072b2",
        "stroke-opacity": 0.55,
        "stroke-width": Math.max(0.6, (WIDEST_FLOW * chunks) / most),
      });
      return withTip(path, [`${parties[sender]} → ${parties[receiver]}`, `${short(chunks)} chunks of ${chunk}`]);
    };
    lines.replaceChildren(...frames[slider.valueAsNumber].map(line));
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function advance() {
    if (slider.value === slider.max) return pause();
    slider.stepUp();
    show();
  }

  button.addEventListener("click", () => {
    if (timer) return pause();
    if (slider.value === slider.max) slider.value = 0;
    show();
    timer = setInterval(advance, FRAME_MILLISECONDS);
    button.textContent = "Pause";
  });
  slider.addEventListener("input", show);
  section.append(html("div", { class: "controls" }, button, slider, clock), svg);
  section.hidden = false;
  slider.value = Math.max(0, frames.findIndex((flows) => flows.length));
  show();
}

document.querySelectorAll("#replay").forEach(offerReplay);
