// Everything on the page is built here. A string child becomes a text node, so
// nothing that a chain or a node says is ever read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const toned = (tone, ...text) => html('span', { class: tone }, text);

// badge shows a verdict of the server's. Its mark tells the tone without colour.
export const badge = ({ tone, text }) => html('span', { class: `badge ${tone}` }, text);

export const note = (...text) => html('p', { class: 'note' }, text);

// aside is a second, smaller line in a cell.
export const aside = (...text) => html('small', {}, text);

// prose sets what stands between backticks as code.
export const prose = (text) => text.split('`').map((part, i) => (i % 2 ? html('code', {}, part) : part));

export const searchHash = (query) => `#${new URLSearchParams({ q: query })}`;

export const traceLink = (query, text = query) => html('a', { href: searchHash(query) }, text);

// show changes only what differs, so that a refresh disturbs no selection, click or focus.
export function show(id, ...children) {
  patchChildren(document.getElementById(id), html('div', {}, children));
}

function patchChildren(current, wanted) {
  const nodes = [...wanted.childNodes];
  while (current.childNodes.length > nodes.length) current.lastChild.remove();
  nodes.forEach((node, i) => {
    const old = current.childNodes[i];
    if (!old) current.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.nodeType === Node.ELEMENT_NODE) patchElement(old, node);
    else if (old.data !== node.data) old.data = node.data;
  });
}

function patchElement(current, wanted) {
  for (const name of current.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) current.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (current.getAttribute(name) !== value) current.setAttribute(name, value);
  }
  patchChildren(current, wanted);
}

// table takes columns as {title, number, cell(row)}. On a phone each row is a card that repeats the titles.
export function table(columns, rows, isOld = () => false) {
  const align = (column) => column.number && 'number';
  const cell = (row) => (c) => html('td', { class: align(c), 'data-title': c.title }, html('div', {}, c.cell(row)));
  return rows.length > 0 && html('table', {},
    html('thead', {}, html('tr', {}, columns.map((c) => html('th', { class: align(c), scope: 'col' }, c.title)))),
    html('tbody', {}, rows.map((row) => html('tr', { class: isOld(row) && 'old' }, columns.map(cell(row))))));
}

// digits groups a whole number of any size in threes.
export const digits = (number) => String(number).replace(/\B(?=(\d{3})+$)/g, ',');

export const count = (n, noun) => `${digits(n)} ${noun}${n === 1 ? '' : 's'}`;

// short keeps the two ends of an address or an id.
export const short = (text) => (text.length > 20 ? `${text.slice(0, 10)}…${text.slice(-6)}` : text);

// duration gives the two largest units of a span of milliseconds.
export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const parts = [[Math.floor(seconds / 86400), 'd'], [Math.floor(seconds / 3600) % 24, 'h'], [Math.floor(seconds / 60) % 60, 'min'], [seconds % 60, 's']];
  const first = parts.findIndex(([n, unit]) => n > 0 || unit === 's');
  return parts.slice(first, first + 2).map((part) => part.join(' ')).join(' ');
}

// since uses the server's clock, so that a viewer's wrong one raises no alarm.
export const since = (state, time) => duration(Date.parse(state.time) - Date.parse(time));
