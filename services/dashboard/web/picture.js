// The network as a picture: the best connected chain in the middle, the others
// around it, and the broadcast nodes in rows below. On a phone the chains stand in a column.
import { count, digits, svg } from './dom.js';

const narrowBelow = 600;
const chainBox = { width: 164, height: 74 };
const nodeBox = { width: 100, height: 44 };
const worstFirst = ['bad', 'warn', 'good', 'muted'];

// Each pair is gathered from both ends, since one may never have been read.
function linksOf(chains) {
  const links = new Map();
  for (const chain of chains) {
    for (const connection of chain.connections) {
      const ends = [chain.name, connection.peer].sort();
      const key = JSON.stringify(ends);
      if (!links.has(key)) links.set(key, { ends, sides: new Map() });
      links.get(key).sides.set(chain.name, { ...connection, stale: chain.stale });
    }
  }
  return [...links.values()];
}

function ring(centre, others, width) {
  const radius = others.length <= 2 ? 0 : Math.max(130, 26 * others.length);
  const middle = { x: width / 2, y: radius + chainBox.height / 2 + 4 };
  const reach = centre ? (width - chainBox.width) / 2 - 4 : 200;
  const points = new Map(centre ? [[centre, middle]] : []);
  others.forEach((id, i) => {
    const angle = Math.PI + (2 * Math.PI * i) / others.length;
    points.set(id, { x: middle.x + reach * Math.cos(angle), y: middle.y + radius * Math.sin(angle) });
  });
  return { points, bottom: 2 * middle.y };
}

function column(centre, others, width) {
  const ids = centre ? others.toSpliced(Math.floor(others.length / 2), 0, centre) : others;
  const points = new Map(ids.map((id, i) => [id, { x: width / 2, y: chainBox.height / 2 + 4 + i * (chainBox.height + 52) }]));
  return { points, bottom: points.get(ids.at(-1)).y + chainBox.height / 2 + 4 };
}

const line = (from, to, classes) => svg('path', { d: `M${from.x} ${from.y}L${to.x} ${to.y}`, class: classes });

const clip = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

function box({ x, y }, size, tone, ...lines) {
  return svg('g', { class: tone, transform: `translate(${x} ${y})` }, svg('rect', { x: -size.width / 2, y: -size.height / 2, ...size, rx: 10 }), lines);
}

function linkTone(sides) {
  const connections = [...sides.values()];
  const worst = worstFirst.find((tone) => connections.some((c) => c.status.tone === tone || (tone !== 'good' && c.client.tone === tone)));
  // It takes both ends to vouch for a link.
  return worst === 'muted' || (worst === 'good' && connections.filter((c) => !c.stale).length < 2) ? 'muted faint' : worst;
}

function sideText({ stale, state, out_length: waiting, sent, client }) {
  if (stale) return 'unknown';
  if (client.tone === 'bad') return `client ${clip(client.text, 8)}`;
  if (waiting > 0) return `${digits(waiting)} waiting`;
  return state === 'open' ? `${digits(sent)} sent` : state;
}

function drawLink({ ends, sides }, points, narrow) {
  const [first, second] = ends.toSorted((a, b) => points.get(a).x - points.get(b).x || points.get(a).y - points.get(b).y);
  const [from, to] = [points.get(first), points.get(second)];
  const middle = { x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 };
  if (narrow && to.y - from.y > 2 * chainBox.height) {
    const edge = from.x - chainBox.width / 2;
    return svg('path', { d: `M${edge} ${from.y}Q${edge - Math.min(130, (to.y - from.y) / 3)} ${middle.y} ${edge} ${to.y}`, class: linkTone(sides) });
  }
  const label = (id, dx, dy, anchor, words) => {
    const side = sides.get(id);
    const tone = side && ['bad', 'warn'].find((t) => side.status.tone === t || side.client.tone === t);
    return side && svg('text', { x: middle.x + dx, y: middle.y + dy, class: `label ${anchor} ${tone ?? 'muted'}` }, words(sideText(side)));
  };
  return [
    line(from, to, linkTone(sides)),
    narrow
      ? [label(first, -10, 4, 'end', (text) => `${text} ↓`), label(second, 10, 4, 'start', (text) => `↑ ${text}`)]
      : [label(first, 0, -9, '', (text) => `${text} →`), label(second, 0, 18, '', (text) => `← ${text}`)],
  ];
}

function drawChain(name, chain, point) {
  const { tone, text } = chain?.status ?? { tone: 'muted', text: 'not watched' };
  return box(point, chainBox, tone,
    svg('text', { y: -10, class: 'name ink' }, clip(chain?.id ?? name, 15)),
    svg('text', { y: 9 }, clip(text, 24)),
    chain?.validators > 0 && svg('text', { y: 25, class: 'muted' }, count(chain.validators, 'validator')));
}

const drawNode = ({ id, status }, point) => box(point, nodeBox, status.tone,
  svg('text', { y: -3, class: 'ink' }, `node ${id}`),
  svg('text', { y: 13 }, status.text));

export function picture({ chains, nodes }, room) {
  const narrow = room < narrowBelow;
  const width = narrow ? 330 : 800;
  const links = linksOf(chains);
  const ids = [...new Set([...chains.map((chain) => chain.name), ...links.flatMap((link) => link.ends)])];
  const degree = (id) => links.filter((link) => link.ends.includes(id)).length;
  const centre = ids.length === 2 ? undefined : ids.reduce((best, id) => (degree(id) > degree(best) ? id : best));
  const { points, bottom } = (narrow ? column : ring)(centre, ids.filter((id) => id !== centre), width);

  const perRow = Math.floor(width / (nodeBox.width + 10));
  const nodePoints = nodes.map((_, i) => {
    const row = Math.floor(i / perRow);
    const inRow = Math.min(perRow, nodes.length - row * perRow);
    return { x: width / 2 + ((i % perRow) - (inRow - 1) / 2) * (nodeBox.width + 10), y: bottom + 58 + row * (nodeBox.height + 10) };
  });
  const home = (node) => points.get(chains.find((chain) => chain.id === node.chain).name);
  const height = nodes.length ? nodePoints.at(-1).y + nodeBox.height / 2 + 4 : bottom;

  return svg('svg', { viewBox: `0 0 ${width} ${height}`, class: narrow && 'narrow', role: 'img', 'aria-label': 'The chains, their connections and the broadcast nodes' },
    narrow
      ? nodes.length > 0 && svg('text', { x: width / 2, y: bottom + 26, class: 'muted' }, clip(`Broadcast nodes of ${[...new Set(nodes.map((node) => node.chain))].join(', ')}`, 48))
      : nodes.map((node, i) => line(home(node), nodePoints[i], 'muted faint')),
    links.map((link) => drawLink(link, points, narrow)),
    ids.map((id) => drawChain(id, chains.find((chain) => chain.name === id), points.get(id))),
    nodes.map((node, i) => drawNode(node, nodePoints[i])));
}
