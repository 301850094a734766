// The report's sequence chart. All that comes from the trace is set as text, never as markup.

const MOST_DRAWN = 3000;
const FIRST_LANES = 8;
const FIRST_POLLS = 8;
const FIRST_ARROWS = 120;
const WAIT_ROW = 22;
const LETTER = 6.8; // About the width of one, in pixels.
const LEFT = 110; // Pixels for the lanes' names.
const RIGHT = 24;
const SHORT_BY = 0.35; // A lost copy stops this share of a lane short of its receiver.

const byId = (id) => document.getElementById(id);
const ms = (t_ns) => t_ns / 1e6;
const traces = JSON.parse(byId("data").textContent);
for (const message of traces.flatMap((each) => each.excerpts).flatMap((each) => each.messages)) {
  message.last_ns = Math.max(message.t_ns, ...message.copies.map(([, t_ns]) => t_ns));
}

// Of the trace that is shown. Its first excerpt is `whole`, and each other is a slowest round.
let data, whole, names, blockOf, colors;
const view = { excerpt: null, from: 0, to: 1, links: [], hidden: new Set(), chosen: null };

function add(parent, tag, attributes = {}, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// Drawing

function geometry() {
  // The microBS is in the middle, where fewer arrows cross, unless that would be out of sight.
  const half = view.links.length > 30 ? 0 : Math.ceil(view.links.length / 2);
  const nodes = [...view.links.slice(0, half), 0, ...view.links.slice(half)];
  const lane = Math.max(16, Math.min(48, 440 / nodes.length));
  const width = Math.max(byId("canvas").clientWidth, LEFT + RIGHT + 1);
  const polled = new Set(view.excerpt.waits.map((wait) => wait.block));
  const blocks = [...new Set(view.links.map((id) => blockOf.get(id)))].filter((k) => polled.has(k));
  const top = WAIT_ROW * blocks.length;
  return {
    lane,
    width,
    height: top + lane * nodes.length,
    rows: new Map(blocks.sort((a, b) => a - b).map((block, place) => [block, WAIT_ROW * place])),
    y: new Map(nodes.map((node, place) => [node, top + lane * (place + 0.5)])),
    x: (t_ms) => LEFT + ((t_ms - view.from) / (view.to - view.from)) * (width - LEFT - RIGHT),
  };
}

function draw() {
  const chart = byId("chart");
  const at = geometry();
  chart.replaceChildren();
  chart.setAttribute("height", at.height);
  drawTicks(chart, at);
  drawLanes(chart, at);
  const clip = add(chart, "clipPath", { id: "plot" });
  add(clip, "rect", { x: LEFT - 6, width: at.width, height: at.height });
  const plot = add(chart, "g", { "clip-path": "url(#plot)" });
  drawBands(plot, at, "fault", data.faults.map((k) => [k.link, k.start_ms, k.end_ms ?? Infinity]));
  drawBands(plot, at, "computing", view.excerpt.computing);
  drawWaits(plot, at);

  let [arrows, drawn, wanted] = [0, 0, 0];
  for (const message of view.excerpt.messages) {
    if (ms(message.t_ns) > view.to) break;
    if (ms(message.last_ns) < view.from || view.hidden.has(message.type)) continue;
    const receivers = message.to.filter((node) => at.y.has(node));
    if (!at.y.has(message.node) || !(receivers.length || message.node)) continue;
    wanted += 1;
    if (arrows >= MOST_DRAWN) {
      if (wanted === drawn + 1) {
        drawCover(plot, at, ms(message.t_ns), view.to, "Too many to draw from here: zoom in");
      }
      continue;
    }
    drawMessage(plot, at, message, receivers);
    arrows += receivers.length || 1;
    drawn += 1;
  }
  drawDeadlines(plot, at);
  const { start_ms, end_ms, is_last } = view.excerpt;
  if (start_ms > 0) drawCover(plot, at, view.from, start_ms, "Not in this page");
  drawCover(plot, at, end_ms, view.to, is_last ? "The trace has ended" : "Not in this page");
  const links = `${view.links.length} of ${view.excerpt.links.length} links`;
  byId("status").textContent =
    drawn < wanted
      ? `Only the first ${drawn} of ${wanted} messages in view are drawn: zoom in. ${links}.`
      : `${drawn} messages in view; ${links}.`;
}

function drawTicks(chart, at) {
  const axis = byId("axis");
  axis.replaceChildren();
  add(axis, "text", { x: 0, y: 17 }, "time (ms)");
  const rough = ((view.to - view.from) * 90) / at.width;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((each) => each >= rough);
  const first = Math.max(Math.ceil(view.from / step), 0);
  for (let count = 0; count < 50 && (first + count) * step <= view.to; count++) {
    const t_ms = Number(((first + count) * step).toPrecision(14));
    add(chart, "path", { class: "tick", d: `M${at.x(t_ms)} 0V${at.height}` });
    add(axis, "text", { x: at.x(t_ms), y: 17, "text-anchor": "middle" }, t_ms);
  }
}

function drawLanes(chart, at) {
  const severalBlocks = new Set(blockOf.values()).size > 1;
  for (const [block, y] of at.rows) {
    const ofBlock = severalBlocks ? `block ${block} waits` : "waiting for";
    const name = Number(block) ? ofBlock : "assignment waits";
    add(chart, "text", { class: "row-name", x: 0, y: y + 16 }, name);
  }
  for (const [node, y] of at.y) {
    const letters = [...names.get(node)];
    const short = letters.length > 14 ? `${letters.slice(0, 13).join("")}…` : names.get(node);
    add(chart, "path", { class: node ? "lane" : "lane center", d: `M${LEFT - 6} ${y}H${at.width}` });
    const label = add(chart, "text", { x: 0, y: y + 4, "font-weight": node ? 400 : 700 }, short);
    add(label, "title", {}, `node ${node}: ${names.get(node)}`);
  }
}

function drawBands(plot, at, kind, bands) {
  let path = "";
  for (const [node, start_ms, end_ms] of bands) {
    const [from, to] = [Math.max(at.x(start_ms), 0), Math.min(at.x(end_ms), at.width)];
    if (at.y.has(node) && from < to) path += `M${from} ${at.y.get(node)}H${to}`;
  }
  if (path) add(plot, "path", { class: kind, d: path });
}

function waitsInView() {
  return view.excerpt.waits.filter((wait) => wait.start_ms < view.to && wait.end_ms > view.from);
}

function drawWaits(plot, at) {
  for (const wait of waitsInView().filter((each) => at.rows.has(each.block))) {
    const [x, y] = [Math.max(at.x(wait.start_ms), LEFT - 6), at.rows.get(wait.block)];
    const width = Math.min(at.x(wait.end_ms), at.width) - x;
    if (width < 1) continue;
    const group = add(plot, "g", { class: wait.troubled ? "wait troubled" : "wait", tabindex: 0 });
    group.wait = wait;
    add(group, "rect", { x, y: y + 2, width, height: WAIT_ROW - 2 });
    const label = wait.labels.find((each) => LETTER * each.length < width);
    if (label) add(group, "text", { x: x + width / 2, y: y + 16 }, label);
    add(group, "title", {}, `${wait.labels[0]}. ${wait.explanation}`);
  }
}

function drawCover(plot, at, from_ms, to_ms, text) {
  if (from_ms >= to_ms) return;
  const x = Math.max(at.x(from_ms), LEFT);
  const width = (to_ms < view.to ? at.x(to_ms) : at.width) - x;
  if (width <= 0) return;
  add(plot, "rect", { class: "cover", x, width, height: at.height });
  if (LETTER * text.length < width) add(plot, "text", { x: x + 8, y: 40, "font-weight": 700 }, text);
}

function drawMessage(plot, at, message, receivers) {
  const group = add(plot, "g", {
    class: message === view.chosen ? "message chosen" : "message",
    stroke: colors.get(message.type),
    tabindex: 0,
    "data-id": message.id,
    "aria-label": `${message.type} from ${names.get(message.node)} at ${ms(message.t_ns)} ms`,
  });
  group.message = message;
  const [x0, y0] = [at.x(ms(message.t_ns)), at.y.get(message.node)];
  let reach = "";
  for (const [node, t_ns, lost, duplicate] of message.copies) {
    if (!at.y.has(node)) continue;
    const short = lost === null ? 0 : SHORT_BY * at.lane * Math.sign(at.y.get(node) - y0);
    const [x, y] = [at.x(ms(t_ns)), at.y.get(node) - short];
    const kind = duplicate ? "duplicate" : message.attempt > 1 ? "retry" : "first";
    const line = `M${x0} ${y0}L${x} ${y}`;
    reach += line;
    add(group, "path", { class: kind, d: line });
    if (lost === null) add(group, "path", { d: arrowhead(x0, y0, x, y) });
    else add(group, "path", { class: "lost", d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8` });
  }
  add(group, "path", { class: "reach", d: reach });
  if (!receivers.length) add(group, "circle", { cx: x0, cy: y0, r: 2.5, fill: "#222" });
  if (message.in_flight.some((node) => at.y.has(node))) {
    add(group, "circle", { cx: x0, cy: y0, r: 3.5, fill: "white" });
  }
}

function arrowhead(x0, y0, x, y) {
  const back = Math.atan2(y0 - y, x0 - x);
  const barb = (turn) => `${x + 7 * Math.cos(back + turn)} ${y + 7 * Math.sin(back + turn)}`;
  return `M${barb(0.35)}L${x} ${y}L${barb(-0.35)}`;
}

function drawDeadlines(plot, at) {
  const inView = (each) =>
    view.from <= ms(each.t_ns) && ms(each.t_ns) <= view.to && each.links.some((k) => at.y.has(k));
  const deadlines = view.excerpt.deadlines.filter(inView).slice(0, MOST_DRAWN);
  for (const { t_ns, links, gave_up } of deadlines) {
    const [x, y] = [at.x(ms(t_ns)), at.y.get(gave_up ? links[0] : 0)];
    const mark = gave_up
      ? add(plot, "path", { class: "gave-up", d: `M${x - 4} ${y - 4}h8v8h-8z` })
      : add(plot, "path", { class: "timeout", d: `M${x - 5} ${y}l5 -5l5 5l-5 5z` });
    const what = gave_up ? "gave up on" : "timed out waiting for";
    add(mark, "title", {}, `At ${ms(t_ns)} ms, ${what} ${links.map((k) => names.get(k)).join(", ")}`);
  }
}

// The fields of one message, and the cause of one wait

function audience({ cast, to, receivers }) {
  if (cast === "unicast") return names.get(to[0]) ?? "a link that is not in this page";
  return to.includes(0) ? `the microBS and ${receivers - 1} links` : `${receivers} links`;
}

function section(title, pairs) {
  if (!pairs.length) return;
  add(byId("details"), "h3", {}, title);
  const list = add(byId("details"), "dl");
  for (const [name, value] of pairs) {
    add(list, "dt", {}, name);
    add(list, "dd", {}, value);
  }
}

function explain(wait) {
  byId("details").replaceChildren();
  section(wait.labels[0], [
    ["from", `${wait.start_ms} ms`],
    ["took", `${Number((wait.end_ms - wait.start_ms).toFixed(6))} ms`],
    ["block", wait.block],
  ]);
  add(byId("details"), "p", {}, wait.explanation);
}

function choose(group) {
  if (group.wait) return explain(group.wait);
  const message = (view.chosen = group.message);
  document.querySelector(".chosen")?.classList.remove("chosen");
  group.classList.add("chosen");
  byId("details").replaceChildren();
  section(`${message.type}, send ${message.id}`, [
    ["sent", `${ms(message.t_ns)} ms`],
    ["from", names.get(message.node)],
    ["to", audience(message)],
    ...["cast", "bytes", "block", "attempt"].map((key) => [key, message[key]]),
    ["poll", message.late ? `${message.seq}; a copy came after it had ended` : message.seq],
    ...(message.cause === null ? [] : [["answers", `send ${message.cause}`]]),
  ]);
  section("Payload", Object.entries(message.payload));
  section(
    "On the air",
    message.air.map(([from, length], n) => [`try ${n + 1}`, `${ms(from)} to ${ms(from + length)} ms`]),
  );
  section("Copies", [
    ...message.copies.map(([node, t_ns, lost, duplicate]) => [
      names.get(node),
      `${duplicate ? "duplicate " : ""}${lost === null ? "delivered" : `lost (${lost})`} at ${ms(t_ns)} ms`,
    ]),
    ...message.in_flight.map((node) => [names.get(node), "still in flight"]),
  ]);
}

// Controls

function show(from, to, { keepLanes = false } = {}) {
  if (Number.isFinite(from) && Number.isFinite(to) && to - from >= 1e-6 && to - from < 1e15) {
    Object.assign(view, { from, to });
  }
  byId("from").value = Number(view.from.toFixed(6));
  byId("to").value = Number(view.to.toFixed(6));
  if (byId("follow").checked && !keepLanes) followWaits();
  draw();
}

function zoom(factor, about = (view.from + view.to) / 2) {
  show(about + (view.from - about) * factor, about + (view.to - about) * factor);
}

function move(share, options) {
  const by = share * (view.to - view.from);
  show(view.from + by, view.to + by, options);
}

// Typing a start past the end, or an end before the start, takes the window along.
function typeWindow(event) {
  const [from, to] = [byId("from").valueAsNumber, byId("to").valueAsNumber];
  const length = view.to - view.from;
  if (from < to) show(from, to);
  else if (event.target.id === "from") show(from, from + length);
  else show(to - length, to);
}

function filterLinks() {
  const input = byId("links");
  const words = input.value.replace(/\s*-\s*/g, "-").split(/[\s,]+/);
  const ranges = words.filter((w) => w && w !== "all").map((w) => w.match(/^(\d+)(?:-(\d+))?$/));
  input.setCustomValidity(ranges.includes(null) ? "Give links' numbers, such as 1-4, 9." : "");
  if (ranges.includes(null)) return;
  const listed = (id) => ranges.some(([, low, high]) => low <= id && id <= (high ?? low));
  view.links = linksOfBlock().filter((id) => !ranges.length || listed(id));
}

function linksOfBlock() {
  const block = byId("block").value;
  return view.excerpt.links.filter((id) => !block || blockOf.get(id) === +block);
}

// The lanes go to the links that were waited for longest in the window, from one block if it has
// enough. Links that tie share a wait's time. Those that sent something come next.
function followWaits() {
  const waited = new Map(linksOfBlock().map((id) => [id, 0]));
  for (const { start_ms, end_ms, links } of waitsInView()) {
    const share = (Math.min(end_ms, view.to) - Math.max(start_ms, view.from)) / links.length;
    for (const id of links) if (waited.has(id)) waited.set(id, waited.get(id) + share);
  }
  const sent = view.excerpt.messages.filter(({ t_ns }) => view.from <= ms(t_ns) && ms(t_ns) <= view.to);
  const senders = new Set(sent.map((message) => message.node));
  const ranked = [...waited.keys()].sort(
    (a, b) => waited.get(b) - waited.get(a) || senders.has(b) - senders.has(a),
  );
  const elsewhere = (id) => blockOf.get(id) !== blockOf.get(ranked[0]);
  const ids = [...ranked].sort((a, b) => elsewhere(a) - elsewhere(b)).slice(0, FIRST_LANES);
  byId("links").value = ids.length < ranked.length ? asRanges(ids) : "";
  filterLinks();
}

// For example "1-4, 9".
function asRanges(ids) {
  const firsts = ids.filter((id) => !ids.includes(id - 1)).sort((a, b) => a - b);
  const last = (id) => (ids.includes(id + 1) ? last(id + 1) : id);
  return firsts.map((id) => (last(id) > id ? `${id}-${last(id)}` : id)).join(", ");
}

// A slowest round is shown within the whole excerpt if that holds it, so that one can look around.
function showRound(row) {
  const round = data.excerpts[row.dataset.excerpt];
  const inTime = whole.start_ms <= round.start_ms && round.end_ms <= whole.end_ms;
  const isHeld = inTime && round.links.every((id) => whole.links.includes(id));
  open(isHeld ? whole : round, row);
  const block = String(round.waits[0]?.block);
  byId("block").value = byId("block-choice").hidden || !isHeld ? "" : block;
  byId("follow").checked = true;
  view.hidden.clear();
  for (const box of byId("types").querySelectorAll("input")) box.checked = true;
  show(round.start_ms, Math.max(round.end_ms, round.start_ms + 1e-3));
  if (round.waits.length) explain(round.waits[0]);
  byId("canvas").scrollIntoView({ block: "nearest" });
}

function showAll() {
  open(whole, null);
  filterLinks();
  const end_ms = whole.messages.reduce((t, each) => Math.max(t, ms(each.last_ns)), whole.end_ms);
  show(whole.start_ms, end_ms > whole.start_ms ? end_ms : whole.start_ms + 1);
}

function open(excerpt, row) {
  view.excerpt = excerpt;
  document.querySelector(".slowest .shown")?.classList.remove("shown");
  row?.classList.add("shown");
}

function wireChart() {
  const chart = byId("chart");
  const plotWidth = () => geometry().width - LEFT - RIGHT;
  let drag = null;
  chart.addEventListener("pointerdown", (event) => {
    drag = { x: event.clientX, moved: false, group: event.target.closest(".message, .wait") };
  });
  window.addEventListener("pointermove", (event) => {
    if (!drag || !event.buttons || (!drag.moved && Math.abs(event.clientX - drag.x) < 4)) return;
    move((drag.x - event.clientX) / plotWidth(), { keepLanes: true });
    Object.assign(drag, { x: event.clientX, moved: true });
  });
  window.addEventListener("pointerup", () => {
    if (drag?.group && !drag.moved) choose(drag.group);
    if (drag?.moved) show(view.from, view.to);
    drag = null;
  });
  document.addEventListener("keydown", (event) => {
    if (event.key === "Enter" && event.target.matches(".message, .wait")) choose(event.target);
  });
  const onWheel = (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const share = (event.clientX - chart.getBoundingClientRect().left - LEFT) / plotWidth();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, view.from + share * (view.to - view.from));
  };
  chart.addEventListener("wheel", onWheel, { passive: false });
  window.addEventListener("resize", draw);
}

function wireControls() {
  const on = (id, type, action) => byId(id).addEventListener(type, action);
  const refilter = () => (filterLinks(), show(view.from, view.to));
  on("earlier", "click", () => move(-0.5));
  on("later", "click", () => move(0.5));
  on("zoom-in", "click", () => zoom(0.5));
  on("zoom-out", "click", () => zoom(2));
  on("zoom-all", "click", showAll);
  on("from", "change", typeWindow);
  on("to", "change", typeWindow);
  on("links", "input", () => ((byId("follow").checked = false), refilter()));
  on("follow", "change", refilter);
  on("trace", "change", showTrace);
  on("block", "change", () => ((byId("links").value = ""), refilter()));
  for (const row of document.querySelectorAll(".slowest [data-excerpt]")) {
    row.addEventListener("click", () => showRound(row));
  }
}

function showTrace() {
  const chosen = byId("trace").selectedIndex;
  document.querySelectorAll(".of-trace").forEach((each, at) => (each.hidden = at !== chosen));
  data = traces[chosen];
  [whole] = data.excerpts;
  names = new Map([[0, "microBS"], ...data.links.map((link) => [link.id, link.name])]);
  blockOf = new Map(data.links.map((link) => [link.id, link.block]));
  colors = new Map(data.types);
  open(whole, null);
  view.hidden.clear();
  byId("follow").checked = true;
  byId("details").textContent = "Click a message to see its fields, or a wait to see its cause.";
  fillFilters();
  showStart();
}

function fillFilters() {
  byId("types").replaceChildren();
  byId("block").replaceChildren(new Option("all", ""));
  const blocks = [...new Set(whole.links.map((id) => blockOf.get(id)))].filter(Boolean);
  blocks.sort((a, b) => a - b);
  for (const block of blocks) add(byId("block"), "option", {}, block);
  byId("block-choice").hidden = blocks.length < 2;
  for (const [type, color] of colors) {
    const label = add(byId("types"), "label");
    const box = add(label, "input", { type: "checkbox", checked: "", value: type });
    box.style.accentColor = color;
    label.append(` ${type}`);
    box.addEventListener("change", () => {
      view.hidden[box.checked ? "delete" : "add"](type);
      draw();
    });
  }
}

// The first view has few enough links and arrows to be read.
function showStart() {
  const polls = whole.waits.filter((each) => each.block === whole.waits[0].block);
  Object.assign(view, { from: whole.start_ms, to: polls[FIRST_POLLS]?.start_ms ?? whole.end_ms });
  followWaits();
  let [arrows, to] = [0, whole.start_ms];
  for (const message of whole.messages) {
    const inView = (node) => !node || view.links.includes(node);
    const ends = inView(message.node) ? message.to.filter(inView) : [];
    if (ends.length) to = Math.max(to, ms(message.last_ns));
    if ((arrows += ends.length) >= FIRST_ARROWS) break;
  }
  show(whole.start_ms, to > whole.start_ms ? to : whole.start_ms + 1);
}

wireControls();
wireChart();
showTrace();
