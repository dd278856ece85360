// Building the document. Users' text enters it as text nodes and attribute values alone.
const byId = (id) => document.getElementById(id);
const grouped = (number) => number.toLocaleString("en");
const counted = (count, noun) => `${grouped(count)} ${noun}${count === 1 ? "" : "s"}`;
const isShown = (child) => child !== null && child !== undefined && child !== false && child !== "";

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (isShown(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(isShown));
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function refill(element, ...children) {
  element.replaceChildren();
  return filled(element, {}, children);
}

// A word with its colour and its meaning: a state of a finding, or a tag.
function badge({ word, tone, meaning }) {
  return html("span", { class: `badge ${tone}`, title: meaning }, word);
}

// Rows of a <dl>, from pairs of a term and its meaning.
function definitions(pairs) {
  return pairs.map(([term, meaning]) => html("div", {}, html("dt", {}, term), html("dd", {}, meaning)));
}
