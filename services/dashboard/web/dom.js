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

export const toned = (tone, text, title) => html('span', { class: tone, title }, text);

// show changes only the nodes that differ, so that a refresh disturbs neither a
// selection nor a click.
export function show(id, ...children) {
  patchChildren(document.getElementById(id), html('div', {}, children));
}

function patchChildren(current, wanted) {
  const nodes = [...wanted.childNodes];
  while (current.childNodes.length > nodes.length) current.lastChild.remove();
  nodes.forEach((node, i) => {
    const old = current.childNodes[i];
    if (!old) current.append(node);
    else if (old.cloneNode().isEqualNode(node.cloneNode())) patchChildren(old, node);
    else old.replaceWith(node);
  });
}

// table takes columns as {title, hint, number, cell(row)}.
export function table(columns, rows, whenEmpty) {
  if (rows.length === 0) return html('p', { class: 'muted' }, whenEmpty);
  const align = (column) => column.number && 'number';
  return html('table', {},
    html('thead', {}, html('tr', {}, columns.map((c) => html('th', { class: align(c), title: c.hint }, c.title)))),
    html('tbody', {}, rows.map((row) => html('tr', {}, columns.map((c) => html('td', { class: align(c) }, c.cell(row)))))));
}

// digits groups a whole number of any size in threes.
export const digits = (number) => String(number).replace(/\B(?=(\d{3})+$)/g, ',');

export const count = (n, noun) => `${digits(n)} ${noun}${n === 1 ? '' : 's'}`;

// duration gives the two largest units of a span of milliseconds.
export function duration(ms) {
  const seconds = Math.max(0, Math.floor(ms / 1000));
  const parts = [[Math.floor(seconds / 86400), 'd'], [Math.floor(seconds / 3600) % 24, 'h'], [Math.floor(seconds / 60) % 60, 'min'], [seconds % 60, 's']];
  const first = parts.findIndex(([n, unit]) => n > 0 || unit === 's');
  return parts.slice(first, first + 2).map((part) => part.join(' ')).join(' ');
}
