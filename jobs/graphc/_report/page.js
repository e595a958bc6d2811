// Shows the clusters as a tree that opens, sorts and is searched. All text goes in through textContent.
"use strict";

const PAGE = 15; // Rows that a list shows at first, and adds with each click.
const MEMBERS = 10;
const CHILDREN = 6; // So that a community's own lists stay in sight.
const tree = document.getElementById("tree");
const sort = document.getElementById("sort");
const search = document.getElementById("search");
const settings = tree.dataset;
const data = JSON.parse(document.getElementById("data").textContent);

const root = { children: [], members: [] };
const groups = data.groups.map((group) => ({ ...group, children: [], members: [] }));
const vertices = data.vertices.map(([id, name, kind, home, clusterSize, positive, negative]) => ({
  id, name, kind, home: groups[home], clusterSize, positive, negative,
}));
const busiest = [...vertices].sort((a, b) => b.positive + b.negative - a.positive - a.negative);
for (const group of groups) {
  group.parent = groups[group.parent] ?? root;
  group.parent.children.push(group);
}
for (const vertex of busiest) {
  for (const group of pathTo(vertex.home)) group.members.push(vertex);
}

const ORDERS = {
  largest: (a, b) => b.size - a.size,
  smallest: (a, b) => a.size - b.size,
  name: (a, b) => a.name.localeCompare(b.name, undefined, { numeric: true }),
  disliked: (a, b) => netDislikes(b) - netDislikes(a),
  stable: (a, b) => (b.stability ?? -1) - (a.stability ?? -1),
};

function netDislikes(group) {
  return (group.neg_leaving ?? 0) - (group.pos_leaving ?? 0);
}

// Returns a group's ancestors from the broadest down, and then the group itself.
function pathTo(group) {
  return group && group !== root ? [...pathTo(group.parent), group] : [];
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

function number(value) {
  return value.toLocaleString("en-US");
}

function counted(count, noun, plural = noun + "s") {
  return `${number(count)} ${count === 1 ? noun : plural}`;
}

function percent(share) {
  if (share < 0.001) return "under 0.1%";
  return share < 0.095 || (share > 0.995 && share < 1)
    ? `${Math.min(100 * share, 99.9).toFixed(1)}%`
    : `${Math.round(100 * share)}%`;
}

// Returns a vertex's title and id, as elements.
function labelOf(vertex) {
  const id = [vertex.kind === "node" ? "" : `${vertex.kind} `, element("code", "", vertex.id)];
  return vertex.name ? [element("bdi", "", vertex.name), " ", element("span", "note", ...id)] : id;
}

// Adds rows to `list` a page at a time, and returns the button that adds more. It says how many are left.
function paged(list, items, rowOf, pageSize = PAGE) {
  const more = element("button", "more");
  let shown = 0;
  function add() {
    const rows = items.slice(shown, (shown += pageSize)).map(rowOf);
    list.append(...rows);
    more.textContent = `Show more (${number(Math.max(items.length - shown, 0))} left)`;
    more.hidden = shown >= items.length;
    return rows[0];
  }
  more.addEventListener("click", () => {
    const first = add();
    const target = first.querySelector("summary, button") ?? Object.assign(first, { tabIndex: -1 });
    target.focus();
  });
  add();
  return more;
}

// Returns a titled table of vertices. Each row is a vertex, its likes and its dislikes.
function table(title, explanation, rows) {
  const head = element("tr", "", ...["", "likes", "dislikes"].map((text) => element("th", "", text)));
  const body = element("tbody");
  const rowOf = ([vertex, ...counts]) =>
    element("tr", "", element("td", "", ...labelOf(vertex)), ...counts.map((count) => element("td", "", number(count))));
  const content = rows.length
    ? [element("table", "", element("thead", "", head), body), paged(body, rows, rowOf, MEMBERS)]
    : [element("p", "", "None.")];
  return element("div", "list", element("h4", "", title), element("p", "note", explanation), ...content);
}

function factsOf(group) {
  const facts = [`This is ${settings.noun} ${group.number}`];
  if (Number(settings.nightly) && settings.noun === "cluster") facts.push(`, whose lasting id is ${group.cluster_id}`);
  if (Number(settings.bipartite) && "users" in group) {
    facts.push(`, of ${counted(group.users, "user")} and ${counted(group.items, "item")}`);
  }
  if ("pos_inside" in group) {
    facts.push(`. Within it are ${counted(group.pos_inside, "like")} and ${counted(group.neg_inside, "dislike")}.`);
    facts.push(` With others it has ${counted(group.pos_leaving, "like")} and ${counted(group.neg_leaving, "dislike")}`);
  }
  return element("p", "note", ...facts, ".");
}

function listsOf(group) {
  const profile = (role) => group[role].map(([place, ...counts]) => [vertices[place], ...counts]);
  const cut = group.members.length < group.size ? ` Only ${number(group.members.length)} of ${number(group.size)} are on this page.` : "";
  const members = group.members.map((vertex) => [vertex, vertex.positive, vertex.negative]);
  return element(
    "div",
    "lists",
    table("Typical", "Up to ten members that it likes far more than others do.", profile("typical")),
    table("Likes", "Up to ten that it likes most often.", profile("popular")),
    table("Dislikes", "Up to ten that it dislikes more often than it likes.", profile("disliked")),
    table("Main members", `The busiest first, with their ties to anyone.${cut}`, members),
  );
}

// Returns the list of a group's children, in the chosen order.
function childrenOf(group) {
  const ordered = [...group.children].sort((a, b) => ORDERS[sort.value](a, b) || b.size - a.size);
  group.list = element("div", "groups");
  return [group.list, paged(group.list, ordered, cardOf, group === root ? PAGE : CHILDREN)];
}

// Fills a card when it is first opened.
function fill(group) {
  if (group.card.childElementCount > 1) return;
  const body = element("div", "body", factsOf(group));
  if (group.children.length) {
    const hidden = group.size - group.children.reduce((sum, child) => sum + child.size, 0);
    const title = `${counted(group.children.length, "community", "communities")} within it`;
    body.append(element("h4", "", title), ...childrenOf(group));
    if (hidden) body.append(element("p", "note", `Smaller ones, with ${counted(hidden, "member")}, are not on this page.`));
  }
  body.append(listsOf(group));
  group.card.append(body);
}

function cardOf(group) {
  if (group.card) return group.card;
  const share = group.size / Number(settings.vertices);
  const bar = element("span", "bar");
  bar.style.width = `${100 * share}%`;
  const figures = element("span", "figures", `${counted(group.size, "member")}, ${percent(share)}`);
  if (group.children.length) figures.append(`, ${number(group.children.length)} within`);
  if ("stability" in group) {
    const isStable = group.stability >= Number(settings.stable);
    figures.append(" ", element("span", isStable ? "tag stable" : "tag", isStable ? "stable" : "unstable"));
    figures.title = `Stability ${group.stability.toFixed(2)}, from 0 to 1`;
  }
  const summary = element("summary", "", element("bdi", "name", group.name), figures, bar);
  group.card = element("details", "group", summary);
  group.card.addEventListener("toggle", () => group.card.open && fill(group));
  return group.card;
}

// Opens the path to a group, even beyond the rows shown so far.
function open(group) {
  for (const step of pathTo(group)) {
    if (!step.card?.isConnected) step.parent.list.append(cardOf(step));
    step.card.open = true;
    fill(step);
  }
}

function reveal(group) {
  open(group);
  group.card.scrollIntoView();
  group.card.firstChild.focus();
}

// Draws the tree in the chosen order. What was open stays open.
function draw() {
  const opened = groups.filter((group) => pathTo(group).every((step) => step.card?.open));
  for (const group of groups) group.card = null;
  tree.replaceChildren(...childrenOf(root));
  opened.forEach(open);
}

function folded(text) {
  return text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
}

// Returns a search result: a vertex, and a way to the smallest group that it is in.
function resultOf(vertex) {
  let place = [vertex.clusterSize > 1 ? `in a cluster of ${number(vertex.clusterSize)} that is not on this page` : "stands alone"];
  if (vertex.home) {
    const button = element("button", "link", element("bdi", "", `in ${vertex.home.name}`));
    button.addEventListener("click", () => reveal(vertex.home));
    place = [button, ` (${counted(vertex.home.size, "member")})`];
  }
  return element("li", "", ...labelOf(vertex), element("p", "note", ...place));
}

// Lists the vertices whose id or title holds every word of the query. Exact matches come first, and then the busiest.
function find() {
  const typed = folded(search.value.trim());
  const [, kind, bare] = typed.match(/^(user|item|id) +(\S+)$/) ?? []; // As the page itself shows an id.
  const named = busiest.filter((vertex) => bare === folded(vertex.id) && [vertex.kind, "id"].includes(kind));
  const query = named.length ? bare : typed;
  const words = query.split(/\s+/);
  const matches = (vertex) => words.every((word) => (vertex.text ??= folded(`${vertex.id} ${vertex.name}`)).includes(word));
  const isExact = (vertex) => [vertex.id, vertex.name].map(folded).includes(query);
  const found = named.length ? named : query ? busiest.filter(matches) : [];
  const ordered = [...found.filter(isExact), ...found.filter((vertex) => !isExact(vertex))];
  const list = element("ul", "findings");
  document.getElementById("results").replaceChildren(...(found.length ? [list, paged(list, ordered, resultOf, MEMBERS)] : []));
  document.getElementById("status").textContent = query && `${counted(found.length, "match", "matches")} among the ${number(vertices.length)} on this page.`;
}

sort.addEventListener("change", draw);
search.addEventListener("input", find);
for (const button of document.querySelectorAll("button[data-group]")) {
  button.addEventListener("click", () => reveal(groups[button.dataset.group]));
}
for (const link of document.querySelectorAll("nav a")) {
  link.addEventListener("click", (event) => {
    event.preventDefault(); // In a notebook's frame, following the link would leave the page.
    const section = document.getElementById(link.getAttribute("href").slice(1));
    Object.assign(section, { tabIndex: -1 }).focus();
    section.scrollIntoView();
  });
}
draw();
