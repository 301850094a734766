// The report's map of a timeline. A disc's area is its link's power.

const FRAME_MS = 60; // Of real time, when playing.
const MOST_NAMED = 40;

const byId = (id) => document.getElementById(id);
const { edge, limit_mw, names, frames } = JSON.parse(byId("map-data").textContent);
const [map, slider, play] = ["map", "map-time", "map-play"].map(byId);

// A file's tracks may leave the cell, so the view holds every place as well as the edge.
const places = frames.flatMap((frame) => [...frame.users, ...frame.links.map((k) => k.slice(1, 3))]);
const reach = [0, 1].map(
  (axis) => 1.08 * [...edge, ...places].reduce((most, at) => Math.max(most, Math.abs(at[axis])), 0),
);
map.setAttribute("viewBox", `${-reach[0]} ${-reach[1]} ${2 * reach[0]} ${2 * reach[1]}`);

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(map.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function draw() {
  const frame = frames[slider.valueAsNumber];
  const px = 1 / map.getScreenCTM().a; // Metres.
  const label = (x, y, text, more = {}) =>
    add(map, "text", { x, y, "font-size": 11 * px, ...more }, text);
  const mark = (x, y, sign, title) =>
    add(label(x, -y, sign, { class: "mark", "font-size": 20 * px }), "title", {}, title);
  map.replaceChildren();
  add(map, "polygon", { class: "edge", points: edge.join(" ") });
  const scale_m = 10 ** Math.floor(Math.log10(reach[0] / 2));
  add(map, "path", { class: "ruler", d: `M${-reach[0]} ${reach[1] - 4 * px}h${scale_m}` });
  label(-reach[0], reach[1] - 9 * px, `${scale_m} m`);
  mark(0, 0, "✚", "microBS");
  for (const [x, y] of frame.users) mark(x, y, "☆", "cellular user");

  const largest = Math.min(13, map.clientWidth / 40, 130 / Math.sqrt(frame.links.length));
  for (const [id, x, y, rx, ry, mw, hasBlock] of frame.links) {
    const r = px * (mw ? Math.max(largest * Math.sqrt(mw / limit_mw), 1.5) : 4);
    const link = add(map, "g", { class: mw ? "link" : "link silent", "data-id": id });
    link.classList.toggle("blockless", !hasBlock);
    add(link, "title", {}, `${names[id]}${hasBlock ? "" : ", with no block"}: ${mw} mW`);
    add(link, "circle", { cx: x, cy: -y, r });
    add(link, "path", { d: `M${x} ${-y}L${rx} ${-ry}` });
    if (frame.links.length <= MOST_NAMED) label(x + 0.8 * r + px, -y - 0.8 * r - px, id);
  }
  const present = `${frame.present} ${frame.present === 1 ? "link" : "links"}`;
  const blockless = frame.blockless ? `, ${frame.blockless} with no block` : "";
  byId("map-status").textContent = `${frame.t_ms} ms: ${present}${blockless}, ${frame.total_mw} mW on air`;
}

let timer = null;

function stop() {
  clearInterval(timer);
  [timer, play.textContent] = [null, "Play"];
}

play.addEventListener("click", () => {
  if (timer) return stop();
  if (slider.value === slider.max) slider.value = 0;
  play.textContent = "Pause";
  timer = setInterval(() => {
    slider.stepUp();
    draw();
    if (slider.value === slider.max) stop();
  }, FRAME_MS);
});
slider.addEventListener("input", () => (stop(), draw()));
window.addEventListener("resize", draw);

// It opens on the first frame with any power: until then there is little to see.
slider.max = frames.length - 1;
slider.value = Math.max(frames.findIndex((frame) => frame.links.some((link) => link[5])), 0);
draw();
