// The report's sequence chart. All that comes from the trace is set as text, never as markup.

const MOST_DRAWN = 3000;
const FIRST_LANES = 8;
const FAULT_LANES = 4; // Of the first lanes, at most so many go to links for their faults.
const FIRST_POLLS = 8;
const FIRST_ARROWS = 120;
const WAIT_ROW = 22;
const LETTER = 6.8; // About the width of one, in pixels.
const LEFT = 110; // Pixels for the lanes' names.
const RIGHT = 24;
const SHORT_BY = 0.35; // A lost copy stops this share of a lane short of its receiver.
const NEAR_CROSS = 8; // Pixels within which a click picks a lost copy,
const NEAR_LINE = 5; // or else a copy's line.
const HINT = "Click a message to see its fields, or a wait to see its cause.";
const ASSIGNMENT = 0; // The block of the cell-wide frames.

const byId = (id) => document.getElementById(id);
const ms = (t_ns) => t_ns / 1e6;
const traces = JSON.parse(byId("data").textContent);
for (const message of traces.flatMap((each) => each.excerpts).flatMap((each) => each.messages)) {
  message.last_ns = Math.max(message.t_ns, ...message.copies.map(([, t_ns]) => t_ns));
}

// Of the trace that is shown. Its first excerpt is `whole`, and each other is a slowest round.
let data, whole, names, blockOf, colors;
// `chosen` is a message or a wait, and `copy` the one of its copies that was clicked.
const view = { excerpt: null, from: 0, to: 1, links: [], hidden: new Set(), chosen: null, copy: null };
let drawnCopies = []; // Each with its message and the ends of its line, in pixels.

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
  const blocks = blocksWithWaits();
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

// Any link may take part in an assignment, so its waits always have a row.
function blocksWithWaits() {
  const polled = new Set(view.excerpt.waits.map((wait) => wait.block));
  const blocks = new Set([ASSIGNMENT, ...view.links.map((id) => blockOf.get(id))]);
  return [...blocks].filter((block) => polled.has(block));
}

// Whether the filters let a message through, wherever it is in time.
function filterOfMessages() {
  const lanes = new Set([0, ...view.links]);
  return ({ type, node, to }) =>
    !view.hidden.has(type) && lanes.has(node) && (node > 0 || to.some((k) => lanes.has(k)));
}

function draw() {
  const chart = byId("chart");
  const at = geometry();
  const passes = filterOfMessages();
  chart.replaceChildren();
  drawnCopies = [];
  chart.setAttribute("height", at.height);
  drawTicks(chart, at);
  drawLanes(chart, at);
  const clip = add(chart, "clipPath", { id: "plot" });
  add(clip, "rect", { x: LEFT - 6, width: at.width, height: at.height });
  const plot = add(chart, "g", { "clip-path": "url(#plot)" });
  const faults = data.faults.map((fault) => drawFault(plot, at, fault));
  for (const kind of ["access", "queueing", "computing"]) drawBands(plot, at, kind, view.excerpt[kind]);
  drawWaits(plot, at);

  let [arrows, drawn, wanted] = [0, 0, 0];
  for (const message of view.excerpt.messages) {
    if (ms(message.t_ns) > view.to) break;
    if (ms(message.last_ns) < view.from || !passes(message)) continue;
    const receivers = message.to.filter((node) => at.y.has(node));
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
  drawParting(plot, at);
  plot.append(...faults.filter(Boolean)); // Their names must not lie under the arrows.
  const { start_ms, end_ms, is_last } = view.excerpt;
  if (start_ms > 0) drawCover(plot, at, view.from, start_ms, "Not in this page");
  drawCover(plot, at, end_ms, view.to, is_last ? "The trace has ended" : "Not in this page");
  const links = `${view.links.length} of ${data.link_count} links`;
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
  const severalBlocks = new Set(blockOf.values()).size > 1 || at.rows.size > 1;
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

// Draws a fault's band, and returns its name, which is to be drawn later.
function drawFault(plot, at, { kind, link, start_ms, end_ms }) {
  const from = Math.max(at.x(start_ms), LEFT - 6);
  const to = Math.min(at.x(end_ms ?? Infinity), at.width);
  if (!at.y.has(link) || from >= to) return null;
  const when = end_ms === null ? `from ${start_ms} ms on` : `${start_ms} to ${end_ms} ms`;
  const band = add(plot, "g", { class: `fault ${kind}` });
  add(band, "path", { d: `M${from} ${at.y.get(link)}H${to}` });
  add(band, "title", {}, `${names.get(link)}: ${kind}, ${when}`);
  const name = add(plot, "g", { class: "fault", "pointer-events": "none" });
  const text = LETTER * `${kind}, ${when}`.length < to - from ? `${kind}, ${when}` : kind;
  const x = Math.min(from + 3, at.width - LETTER * text.length);
  // Lost copies end on the microBS's side of a lane, so the name goes on the other.
  const away = (at.y.get(link) > at.y.get(0) ? 1 : -1) * Math.min(13, at.lane / 2 - 8);
  add(name, "text", { x, y: at.y.get(link) + 4 + away }, text);
  return name;
}

function waitsInView() {
  return view.excerpt.waits.filter((wait) => wait.start_ms < view.to && wait.end_ms > view.from);
}

function drawWaits(plot, at) {
  for (const wait of waitsInView().filter((each) => at.rows.has(each.block))) {
    const [x, y] = [Math.max(at.x(wait.start_ms), LEFT - 6), at.rows.get(wait.block)];
    const width = Math.min(at.x(wait.end_ms), at.width) - x;
    if (width < 1) continue;
    const group = add(plot, "g", { class: wait.troubled ? "wait troubled" : "wait", tabindex: -1 });
    group.classList.toggle("chosen", wait === view.chosen);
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
    tabindex: -1,
    "data-id": message.id,
    "aria-label": `${message.type} from ${names.get(message.node)} at ${ms(message.t_ns)} ms`,
  });
  group.message = message;
  const [x0, y0] = [at.x(ms(message.t_ns)), at.y.get(message.node)];
  let reach = "";
  for (const copy of message.copies) {
    const [node, t_ns, lost, duplicate] = copy;
    if (!at.y.has(node)) continue;
    const short = lost === null ? 0 : SHORT_BY * at.lane * Math.sign(at.y.get(node) - y0);
    const [x, y] = [at.x(ms(t_ns)), at.y.get(node) - short];
    const kind = duplicate ? "duplicate" : message.attempt > 1 ? "retry" : "first";
    const line = `M${x0} ${y0}L${x} ${y}`;
    reach += line;
    drawnCopies.push({ message, copy, isLost: lost !== null, x0, y0, x, y });
    if (copy === view.copy) add(group, "circle", { class: "picked", cx: x, cy: y, r: 8 });
    add(group, "path", { class: kind, d: line });
    if (lost === null) add(group, "path", { d: arrowhead(x0, y0, x, y) });
    else add(group, "path", { class: "lost", d: `M${x - 4} ${y - 4}l8 8m0 -8l-8 8` });
  }
  add(group, "path", { class: "reach", d: reach });
  for (const [start_ns, , , , collided] of message.air) {
    if (collided) add(group, "path", { class: "collided", d: star(at.x(ms(start_ns)), y0) });
  }
  if (!receivers.length) add(group, "circle", { cx: x0, cy: y0, r: 2.5, fill: "#222" });
  if (message.in_flight.some((node) => at.y.has(node))) {
    add(group, "circle", { cx: x0, cy: y0, r: 3.5, fill: "white" });
  }
}

function star(x, y) {
  return `M${x} ${y - 7}l4.1 12.7l-10.8 -7.9h13.4l-10.8 7.9z`;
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

// In a report of two traces, the time of the first record in which they differ.
function drawParting(plot, at) {
  const t_ms = data.parting_ms ?? null;
  if (t_ms === null || t_ms < view.from || t_ms > view.to) return;
  const x = at.x(t_ms);
  const label = "the traces part";
  const mark = add(plot, "g", { class: "parting", "pointer-events": "none" });
  add(mark, "path", { d: `M${x} 0V${at.height}` });
  add(mark, "text", { x: Math.min(x + 5, at.width - LETTER * label.length), y: at.height - 4 }, label);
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
  section(wait.labels[0], [
    ["from", `${wait.start_ms} ms`],
    ["took", `${Number((wait.end_ms - wait.start_ms).toFixed(6))} ms`],
    ["block", wait.block || "assignment"],
  ]);
  add(byId("details"), "p", {}, wait.explanation);
}

function fateOf([node, t_ns, lost, duplicate]) {
  const fate = lost === null ? "delivered" : `lost (${lost === "loss" ? "random loss" : lost})`;
  return [`to ${names.get(node)}`, `${duplicate ? "duplicate " : ""}${fate} at ${ms(t_ns)} ms`];
}

function attemptOf([start_ns, air_ns, access_ns, queueing_ns, collided], index) {
  const waits = [];
  if (access_ns) waits.push(`${ms(access_ns)} ms waiting for access`);
  if (queueing_ns) waits.push(`${ms(queueing_ns)} ms of queueing`);
  const after = waits.length ? `, after ${waits.join(" and ")}` : "";
  const span = `${ms(start_ns)} to ${ms(start_ns + air_ns)} ms`;
  return [`try ${index + 1}`, `${span}${after}${collided ? "; it collided" : ""}`];
}

function describe(message, copy) {
  if (copy) section(`This copy of ${message.type}`, [fateOf(copy)]);
  section(`${message.type}, send ${message.id}`, [
    ["sent", `${ms(message.t_ns)} ms`],
    ["from", names.get(message.node)],
    ["to", audience(message)],
    ...["cast", "bytes", "block", "attempt"].map((key) => [key, message[key]]),
    ["poll", message.late ? `${message.seq}; a copy came after it had ended` : message.seq],
    ...(message.cause === null ? [] : [["answers", `send ${message.cause}`]]),
  ]);
  section("Payload", Object.entries(message.payload));
  section("On the air", message.air.map(attemptOf));
  const isLost = ([, , lost]) => lost !== null;
  const others = message.copies.filter((each) => each !== copy);
  section(copy ? "Other copies" : "Copies", [
    ...others.sort((a, b) => isLost(b) - isLost(a)).map(fateOf),
    ...message.in_flight.map((node) => [`to ${names.get(node)}`, "still in flight"]),
  ]);
}

// Choosing a message or a wait

const isWait = (item) => "explanation" in item;
const startOf = (item) => (isWait(item) ? item.start_ms : ms(item.t_ns));
const endOf = (item) => (isWait(item) ? item.end_ms : ms(item.last_ns));

function choose(item, copy = null) {
  Object.assign(view, { chosen: item, copy });
  byId("details").replaceChildren();
  if (isWait(item)) explain(item);
  else describe(item, copy);
  draw();
  byId("details").scrollTop = 0;
  byId("details").scrollIntoView({ block: "nearest" });
}

function chooseNothing() {
  Object.assign(view, { chosen: null, copy: null });
  byId("details").textContent = HINT;
}

function distanceToLine({ x0, y0, x, y }, pointX, pointY) {
  const [dx, dy] = [x - x0, y - y0];
  const along = ((pointX - x0) * dx + (pointY - y0) * dy) / (dx * dx + dy * dy);
  const share = Math.max(0, Math.min(along, 1));
  return Math.hypot(x0 + share * dx - pointX, y0 + share * dy - pointY);
}

// The copy that a click means, whatever is drawn over it: the nearest cross, or else the nearest
// line. Of lines that lie on each other it is the one that ends nearest. Where the ends do too,
// each further click takes the next.
function copyAt(x, y) {
  const toEnd = (each) => Math.hypot(each.x - x, each.y - y);
  const toLine = (each) => distanceToLine(each, x, y);
  const nearest = (copies, distance) => {
    const least = copies.reduce((most, each) => Math.min(most, distance(each)), Infinity);
    return copies.filter((each) => distance(each) <= least + 0.01);
  };
  const crosses = drawnCopies.filter((each) => each.isLost && toEnd(each) <= NEAR_CROSS);
  const lines = nearest(drawnCopies.filter((each) => toLine(each) <= NEAR_LINE), toLine);
  const found = nearest(crosses.length ? crosses : lines, toEnd);
  return found[(found.findIndex((each) => each.copy === view.copy) + 1) % found.length];
}

function chooseAt(event, group) {
  const box = byId("chart").getBoundingClientRect();
  const near = group?.wait ? null : copyAt(event.clientX - box.left, event.clientY - box.top);
  if (near) choose(near.message, near.copy);
  else if (group) choose(group.wait ?? group.message);
}

// The waits or the messages that the filters let through, in order of time.
function itemsToStepThrough(ofWaits) {
  if (!ofWaits) return view.excerpt.messages.filter(filterOfMessages());
  const blocks = new Set(blocksWithWaits());
  const waits = view.excerpt.waits.filter((wait) => blocks.has(wait.block));
  return waits.sort((a, b) => a.start_ms - b.start_ms);
}

// Goes `by` items on from the one that is chosen, or else to the first at this time in view.
function step(ofWaits, by) {
  const items = itemsToStepThrough(ofWaits);
  const isInView = view.chosen && startOf(view.chosen) <= view.to && endOf(view.chosen) >= view.from;
  const now_ms = isInView ? Math.max(startOf(view.chosen), view.from) : view.from;
  const place = isInView ? items.indexOf(view.chosen) : -1;
  const first = items.find((each) => (ofWaits ? endOf(each) > now_ms : startOf(each) >= now_ms));
  stepTo(place < 0 ? (first ?? items.at(-1)) : items[place + by]);
}

// The window follows, and keeps its lanes.
function stepTo(item) {
  if (!item) return;
  if (startOf(item) < view.from || startOf(item) >= view.to) {
    const length = view.to - view.from;
    show(startOf(item) - length / 4, startOf(item) + (3 * length) / 4, { keepLanes: true });
  }
  choose(item);
  const y = isWait(item) ? 0 : geometry().y.get(item.node || (item.to.length === 1 ? item.to[0] : 0));
  byId("canvas").scrollTop = y - byId("canvas").clientHeight / 2;
}

function onKey(event) {
  const ofWaits = Boolean(view.chosen) && isWait(view.chosen);
  const focused = event.target.wait ?? event.target.message;
  const action = {
    ArrowRight: () => step(ofWaits, 1),
    ArrowLeft: () => step(ofWaits, -1),
    ArrowUp: () => step(true, 0),
    ArrowDown: () => step(false, 0),
    Home: () => stepTo(itemsToStepThrough(ofWaits)[0]),
    End: () => stepTo(itemsToStepThrough(ofWaits).at(-1)),
    Enter: () => (focused ? choose(focused) : step(ofWaits, 0)),
    "+": () => zoom(0.5),
    "-": () => zoom(2),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
  byId("canvas").focus({ preventScroll: true });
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
  if (from < to || Number.isNaN(from + to)) show(from, to);
  else if (event.target.id === "from") show(from, from + length);
  else show(to - length, to);
}

// The lanes follow the filter. One that cannot be read leaves them as they are, and says so.
function filterLinks() {
  const input = byId("links");
  const terms = input.value.split(/[,;]/).map((term) => term.trim()).filter(Boolean);
  const ranges = terms.map(rangesIn);
  const unread = terms.find((_, at) => !ranges[at]);
  const problem =
    unread === undefined
      ? ""
      : `"${unread}" is not the number or the name of a link in this page, so the lanes are as ` +
        "they were. Type something like 1-4, 9.";
  input.setCustomValidity(problem);
  byId("links-problem").textContent = problem;
  if (problem) return;
  const listed = (id) => ranges.flat().some(([low, high]) => low <= id && id <= high);
  view.links = linksOfBlock().filter((id) => !terms.length || listed(id));
  const isEmpty = ([low, high]) => !view.links.some((id) => low <= id && id <= high);
  const empty = view.excerpt.links.length && ranges.flat().find(isEmpty);
  if (empty) byId("links-problem").textContent = whyNoLane(...empty);
}

// A link's name, `all`, or numbers such as `link 15` or `1-4 9`. Null for anything else.
function rangesIn(term) {
  const named = [...names].filter(([id, name]) => id && name.toLowerCase() === term.toLowerCase());
  if (named.length && !/^\d+$/.test(term)) return named.map(([id]) => [id, id]);
  if (term.toLowerCase() === "all") return [[1, data.link_count]];
  const numbers = term.replace(/\b(links?|nodes?|and)(?![a-z])/gi, " ").replace(/\s*(-|–|\bto\b)\s*/g, "-");
  const found = numbers.trim().split(/\s+/).map((word) => word.match(/^(\d+)(?:-(\d+))?$/));
  if (found.includes(null)) return null;
  return found.map(([, first, last]) => [+first, +(last ?? first)].sort((a, b) => a - b));
}

function whyNoLane(low, high) {
  const which = low === high ? `link ${low}` : `links ${low} to ${high}`;
  const holds = (excerpt) => excerpt.links.some((id) => low <= id && id <= high);
  if (high < 1 || low > data.link_count) {
    return `This trace has no ${which}: its links are 1 to ${data.link_count}.`;
  }
  if (holds(view.excerpt)) return `Block ${byId("block").value} does not have ${which}.`;
  if (holds(whole)) return `This round's excerpt does not hold ${which}. Click All first.`;
  return `This page does not hold ${which}. Write it again with --node ${low}.`;
}

function linksOfBlock() {
  const block = byId("block").value;
  return view.excerpt.links.filter((id) => !block || blockOf.get(id) === +block);
}

// The lanes go to the links that were waited for longest in the window, from one block if it has
// enough. Links that tie share a wait's time. Those that sent something come next. A link with a
// fault keeps a lane, since one that has been given up on is no longer waited for.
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
  const inView = (fault) => fault.start_ms <= view.to && (fault.end_ms ?? Infinity) > view.from;
  const faults = [...data.faults.filter(inView), ...data.faults.filter((k) => k.kind === "crash")];
  const faulty = [...new Set(faults.map((fault) => fault.link))].filter((id) => waited.has(id));
  const byBlock = [...ranked].sort((a, b) => elsewhere(a) - elsewhere(b));
  const ids = [...new Set([...faulty.slice(0, FAULT_LANES), ...byBlock])].slice(0, FIRST_LANES);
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
  const [wait] = round.waits;
  const block = wait?.block || ""; // An assignment is on none.
  byId("block").value = byId("block-choice").hidden || !isHeld ? "" : block;
  byId("follow").checked = true;
  view.hidden.clear();
  for (const box of byId("types").querySelectorAll("input")) box.checked = true;
  show(round.start_ms, Math.max(round.end_ms, round.start_ms + 1e-3));
  const isSame = (each) => each.block === wait?.block && each.start_ms === wait.start_ms;
  if (wait) choose(view.excerpt.waits.findLast(isSame) ?? wait);
  document.querySelector(".explorer").scrollIntoView({ block: "nearest" });
}

// Shows the poll in which the traces part, and a little on either side.
function showParting() {
  const t_ms = data.parting_ms;
  const wait = whole.waits.find((each) => each.start_ms <= t_ms && t_ms < each.end_ms);
  const [from, to] = wait ? [wait.start_ms, wait.end_ms] : [t_ms - 1, t_ms + 1];
  open(whole, null);
  byId("follow").checked = true;
  show(Math.max(from - (to - from) / 2, 0), to + (to - from) / 2);
  document.querySelector(".explorer").scrollIntoView({ block: "nearest" });
}

function showAll() {
  open(whole, null);
  filterLinks();
  const end_ms = whole.messages.reduce((t, each) => Math.max(t, ms(each.last_ns)), whole.end_ms);
  show(whole.start_ms, end_ms > whole.start_ms ? end_ms : whole.start_ms + 1);
}

function open(excerpt, row) {
  if (excerpt !== view.excerpt) chooseNothing();
  view.excerpt = excerpt;
  byId("block").disabled = excerpt !== whole; // A round's own excerpt has only its links.
  document.querySelector(".slowest .shown")?.classList.remove("shown");
  row?.classList.add("shown");
}

function wireChart() {
  const chart = byId("chart");
  const plotWidth = () => geometry().width - LEFT - RIGHT;
  let drag = null;
  chart.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    drag = { x: event.clientX, moved: false, group: event.target.closest(".message, .wait") };
  });
  window.addEventListener("pointermove", (event) => {
    if (!drag || !event.buttons || (!drag.moved && Math.abs(event.clientX - drag.x) < 4)) return;
    move((drag.x - event.clientX) / plotWidth(), { keepLanes: true });
    Object.assign(drag, { x: event.clientX, moved: true });
  });
  window.addEventListener("pointerup", (event) => {
    if (!drag) return;
    if (drag.moved) show(view.from, view.to);
    else chooseAt(event, drag.group);
    byId("canvas").focus({ preventScroll: true });
    drag = null;
  });
  window.addEventListener("pointercancel", () => (drag = null));
  byId("canvas").addEventListener("keydown", onKey);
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
  byId("show-parting")?.addEventListener("click", showParting);
  on("block", "change", () => ((byId("links").value = ""), refilter()));
  for (const row of document.querySelectorAll(".slowest tbody tr")) {
    const [first] = row.cells;
    row.dataset.excerpt = row.sectionRowIndex + 1;
    first.replaceChildren(add(first, "button", {}, first.textContent));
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
    const box = add(label, "input", { type: "checkbox", checked: "", value: type, autocomplete: "off" });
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
