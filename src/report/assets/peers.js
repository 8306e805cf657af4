// Choosing a peer, by its number or name or in the table of the slowest, shows its progress, causes and senders.

const percentOf = (permille) => (permille < 100 ? permille / 10 : Math.round(permille / 10)) + "%";

// A table with a bar for each of `rows`, which are a name, a share in thousandths and a remark.
function bars(rows) {
  const row = ([name, share, remark]) => {
    const bar = html("div", { class: "bar", style: `width:${share / 160}rem` });
    return html("tr", { title: remark ?? "" }, html("td", {}, name), html("td", {}, percentOf(share)), html("td", {}, bar));
  };
  return html("table", {}, ...rows.map(row));
}

// The peer's share of the file against time. Its first milestone is its first chunk, and each other a further tenth.
function progressPlot(peer, unit) {
  const [left, right, top, bottom] = [44, 316, 10, 160];
  const x = (permille) => left + ((right - left) * permille) / 1000;
  const y = (percent) => bottom - ((bottom - top) * percent) / 100;
  const svg = drawn("svg", { width: 330, height: 200, viewBox: "0 0 330 200", "font-size": 12, role: "img", "aria-label": "progress" });
  const gridLine = (d) => drawn("path", { d, stroke: "#e2e2e2" });
  for (const percent of [0, 50, 100]) {
    svg.append(gridLine(`M${left} ${y(percent)}H${right}`));
    svg.append(drawn("text", { x: left - 6, y: y(percent) + 4, "text-anchor": "end" }, percent + "%"));
  }
  for (const time of roundValues(0, peer.wait)) {
    const at = x((1000 * time) / peer.wait);
    svg.append(gridLine(`M${at} ${top}V${bottom + 4}`));
    svg.append(drawn("text", { x: at, y: bottom + 17, "text-anchor": "middle" }, short(time)));
  }
  svg.append(drawn("text", { x: (left + right) / 2, y: 195, "text-anchor": "middle" }, `time since joining (${unit || "normalised"})`));
  const line = peer.progress.map((at, step) => `L${x(at)} ${y(10 * step)}`).join("");
  svg.append(drawn("path", { d: `M${left} ${bottom}${line}`, fill: "none", stroke: "#0072b2", "stroke-width": 2 }));
  peer.progress.forEach((at, step) => {
    const what = step ? `${10 * step}% of its chunks` : "its first chunk";
    const dot = drawn("circle", { cx: x(at), cy: y(10 * step), r: 4, fill: "#0072b2" });
    svg.append(withTip(dot, [`${what} after ${short((peer.wait * at) / 1000, 3)} ${unit}`]));
  });
  return svg;
}

function describePeer(peer, data) {
  const wait = `${short(peer.wait, 3)} ${data.unit}`.trim();
  const fates = {
    finished: `took ${wait}`,
    left: peer.wait > 0 ? `left without the file after ${wait}` : "was never online",
    unfinished: peer.wait > 0 ? `still lacked the file after ${wait}` : "had no time to download before the run ended",
    helper: "is a helper, and waits for nothing",
  };
  const opening = `Peer ${peer.number} (${peer.name}) ${fates[data.statuses[peer.status]]}`;
  if (peer.wait === 0) return [html("p", { class: "lead" }, opening + ".")];

  const causes = data.causes.map(([name, words], index) => [name, peer.causes[index], words]);
  const ranked = causes.filter(([, share]) => share > 0).sort((a, b) => b[1] - a[1]);
  const senders = peer.senders.map(([sender, share]) => [data.senders[sender], share]);
  const rest = senders.reduce((left, [, share]) => left - share, 1000);
  // Rounding alone may leave half a thousandth for each sender.
  if (senders.length && rest > senders.length / 2) senders.push(["others", rest]);
  const pane = (title, content) => html("div", {}, html("h3", {}, title), content);
  return [
    html("p", { class: "lead" }, `${opening}, held back most by ${ranked[0][2]}.`),
    html(
      "div",
      { class: "panes" },
      pane("Progress", progressPlot(peer, data.unit)),
      pane("Causes", bars(ranked)),
      pane("Senders", senders.length ? bars(senders) : "No useful chunk reached it."),
    ),
  ];
}

function offerPeers(section) {
  const [data, rows] = dataOf(section);
  const named = ([number, name, status, wait, causes, progress, senders]) => ({ number, name, status, wait, causes, progress, senders });
  const peers = rows.map(named);
  const input = html("input", { type: "search", placeholder: "number or name", size: 18 });
  const view = html("div", { "aria-live": "polite" });

  function choose(wanted) {
    input.value = wanted;
    const peer = peers.find(({ number }) => String(number) === wanted.trim()) ?? peers.find(({ name }) => name === wanted);
    view.replaceChildren(...(peer ? describePeer(peer, data) : [html("p", {}, "This page has no peer of that number or name.")]));
  }

  input.addEventListener("input", () => choose(input.value));
  section.append(html("div", { class: "controls" }, html("label", {}, "Peer ", input)), view);
  section.hidden = false;
  choose(String(peers.reduce((slowest, peer) => (peer.wait > slowest.wait ? peer : slowest)).number));

  const slowest = [...document.querySelectorAll("table")].find((table) => table.querySelector("th")?.textContent === "peer");
  for (const row of [...(slowest?.rows ?? [])].slice(1)) {
    row.className = "pickable";
    row.addEventListener("click", () => {
      choose(row.cells[0].textContent);
      view.scrollIntoView({ block: "nearest" });
    });
  }
}

document.querySelectorAll("#peers").forEach(offerPeers);
