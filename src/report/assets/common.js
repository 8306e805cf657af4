"use strict";
// What the page's other scripts share. Text from a result only ever becomes a text node, so a name cannot become markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const drawn = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// The data that the page holds within `parent`.
const dataOf = (parent) => JSON.parse(parent.querySelector("script[type='application/json']").textContent);

// A number to so many digits. Large ones take k, M, G or T, as on the axes.
function short(value, digits = 4) {
  const prefixes = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];
  const [scale, prefix] = (Math.abs(value) >= 1e5 && prefixes.find(([size]) => Math.abs(value) >= size)) || [1, ""];
  return Number((value / scale).toPrecision(digits)) + prefix;
}

// About five round values from `low` to `high`.
function roundValues(low, high) {
  const rough = (high - low) / 6;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return [0, 1, 2, 3, 4, 5, 6].map((count) => (first + count) * step).filter((value) => value <= high);
}

const tip = document.body.appendChild(html("div", { id: "tip", hidden: "" }));

// Shows `lines` beside the pointer, or nothing if there are none.
function showTip(event, lines) {
  tip.hidden = !lines;
  if (!lines) return;
  const margin = 14;
  tip.textContent = lines.join("\n");
  tip.style.left = "0";
  tip.style.left = Math.max(0, Math.min(event.clientX + margin, innerWidth - tip.offsetWidth - margin)) + "px";
  tip.style.top = Math.min(event.clientY + margin, innerHeight - tip.offsetHeight) + "px";
}

function withTip(node, lines) {
  node.addEventListener("pointermove", (event) => showTip(event, lines));
  node.addEventListener("pointerleave", (event) => showTip(event, null));
  return node;
}
