// The network as a picture: the best connected chain in the middle, the others
// around it, and the broadcast nodes in rows below.
import { count, digits, svg } from './dom.js';
import { chainStatus, connectionStatus, nodeStatus } from './status.js';

const width = 1100;
const chainBox = { width: 170, height: 74 };
const nodeBox = { width: 116, height: 44 };
const nodesPerRow = 8;
const worstFirst = ['bad', 'warn', 'good', 'muted'];

// A chain that is down lists no connections, so each pair is gathered from both ends.
function linksOf(chains) {
  const links = new Map();
  for (const chain of chains) {
    for (const connection of chain.connections) {
      const ends = [chain.id, connection.peer].sort();
      const key = JSON.stringify(ends);
      if (!links.has(key)) links.set(key, { ends, sides: new Map() });
      links.get(key).sides.set(chain.id, connection);
    }
  }
  return [...links.values()];
}

function place(ids, links) {
  const degree = (id) => links.filter((link) => link.ends.includes(id)).length;
  const centre = ids.length === 2 ? undefined : ids.reduce((best, id) => (degree(id) > degree(best) ? id : best));
  const ring = ids.filter((id) => id !== centre);
  const radius = ring.length <= 2 ? 0 : Math.max(130, 26 * ring.length);
  const middle = { x: width / 2, y: radius + chainBox.height / 2 + 6 };
  const reach = centre ? (width - chainBox.width) / 2 - 50 : 220;
  const points = new Map(centre ? [[centre, middle]] : []);
  ring.forEach((id, i) => {
    const angle = Math.PI + (2 * Math.PI * i) / ring.length;
    points.set(id, { x: middle.x + reach * Math.cos(angle), y: middle.y + radius * Math.sin(angle) });
  });
  return { points, bottom: 2 * middle.y };
}

const line = (from, to, classes) => svg('line', { x1: from.x, y1: from.y, x2: to.x, y2: to.y, class: classes });

const clip = (text, length) => (text.length > length ? `${text.slice(0, length - 1)}…` : text);

function box({ x, y }, size, status, tooltip, ...lines) {
  return svg('g', { class: status.tone, transform: `translate(${x} ${y})` },
    svg('title', {}, status.detail ?? tooltip),
    svg('rect', { x: -size.width / 2, y: -size.height / 2, ...size, rx: 10 }),
    lines);
}

function drawLink({ ends, sides }, points, now) {
  const [left, right] = ends.toSorted((a, b) => points.get(a).x - points.get(b).x);
  const [from, to] = [points.get(left), points.get(right)];
  const connections = [...sides.values()];
  if (connections.every((c) => c.standby || c.state === 'closed')) return line(from, to, 'muted faint');

  const worst = worstFirst.find((t) => connections.some((c) => connectionStatus(c, now).tone === t));
  const tone = worst === 'good' && sides.size < 2 ? 'muted' : worst; // one end alone cannot vouch for it
  const label = (id, dy, words) => sides.has(id) && svg('text', {
    x: (from.x + to.x) / 2, y: (from.y + to.y) / 2 + dy, class: `label ${sides.get(id).out_length ? 'warn' : 'muted'}`,
  }, words(`${digits(sides.get(id).sent)} sent, ${digits(sides.get(id).out_length)} queued`));
  return [line(from, to, tone), label(left, -9, (text) => `${text} →`), label(right, 18, (text) => `← ${text}`)];
}

function drawChain(id, chain, point, now) {
  const status = chain ? chainStatus(chain, now) : { tone: 'muted', text: 'not watched' };
  return box(point, chainBox, status, id,
    svg('text', { y: -10, class: 'name ink' }, clip(id, 16)),
    svg('text', { y: 9 }, status.text),
    chain?.validators > 0 && svg('text', { y: 25, class: 'muted' }, count(chain.validators, 'validator')));
}

function drawNode(node, point) {
  const status = nodeStatus(node);
  return box(point, nodeBox, status, node.url,
    svg('text', { y: -3, class: 'ink' }, `node ${node.id}`),
    svg('text', { y: 13 }, status.text));
}

export function picture({ chains, nodes }, now) {
  const links = linksOf(chains);
  const ids = [...new Set([...chains.map((chain) => chain.id), ...links.flatMap((link) => link.ends)])];
  const { points, bottom } = place(ids, links);
  const nodePoints = nodes.map((_, i) => {
    const row = Math.floor(i / nodesPerRow);
    const inRow = Math.min(nodesPerRow, nodes.length - row * nodesPerRow);
    return { x: width / 2 + ((i % nodesPerRow) - (inRow - 1) / 2) * (nodeBox.width + 18), y: bottom + 58 + row * (nodeBox.height + 14) };
  });
  const height = nodes.length ? nodePoints.at(-1).y + nodeBox.height / 2 + 6 : bottom;

  return svg('svg', { viewBox: `0 0 ${width} ${height}`, role: 'img', 'aria-label': 'The chains, their connections and the broadcast nodes' },
    nodes.map((node, i) => points.has(node.chain) && line(points.get(node.chain), nodePoints[i], 'muted faint')),
    links.map((link) => drawLink(link, points, now)),
    ids.map((id) => drawChain(id, chains.find((chain) => chain.id === id), points.get(id), now)),
    nodes.map((node, i) => drawNode(node, nodePoints[i])));
}
