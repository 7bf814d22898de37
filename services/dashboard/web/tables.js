// The page's lists. Each keeps a chain's last known rows through an outage, and says how old they are.
import { aside, badge, count, digits, html, note, prose, short, since, table, toned, traceLink } from './dom.js';

// stress colours a figure unless it is zero.
const stress = (tone, figure) => toned(String(figure) === '0' ? 'muted' : tone, digits(figure));
const unknown = () => toned('muted', 'unknown');
const rowsOf = (state, list) => state.chains.flatMap((chain) => chain[list].map((row) => ({ chain: chain.id, name: chain.name, ...row })));
const waited = (state, oldest) => traceLink(oldest.id, `${oldest.at_least ? 'over ' : ''}${since(state, oldest.since)}`);
// tokenName sets a long name's last part above the rest.
const tokenName = (denom) => (denom.length > 24 && denom.includes('/') ? [short(denom.split('/').at(-1)), aside(denom)] : denom);
const unbroken = (text) => toned('name', text);

// listing is a table of the rows of one of the server's lists, with all that the viewer must know to believe it.
function listing(state, list, { columns, rows, whenEmpty, caption, dim = true }) {
  const read = (id) => state.chains.find((chain) => chain.id === id)?.lists[list];
  const gaps = state.chains.map(({ id, lists: { [list]: { stale, read_at: readAt } } }) => {
    if (!readAt) return `${id} has not been read, so its part is unknown.`;
    return stale && (rows.length === 0 || rows.some((row) => row.chain === id)) && `${id} was last read ${since(state, readAt)} ago.`;
  }).filter(Boolean);
  const cut = state.chains.filter((chain) => chain.lists[list].truncated).map((chain) => chain.id);
  return [
    html('div', {}, gaps.map((gap) => html('p', {}, badge({ tone: 'warn', text: gap })))),
    table(columns, rows, (row) => dim && read(row.chain)?.stale) || note(gaps.length > 0 ? 'None is known.' : whenEmpty),
    rows.length > 0 && caption && note(caption),
    cut.length > 0 && note(`Some rows of ${cut.join(', ')} are left out.`),
  ];
}

export const queues = (state) => listing(state, 'books', {
  columns: [
    { title: 'Queue', cell: (q) => `${q.chain} → ${q.peer}` },
    { title: 'State', cell: (q) => badge(q.status) },
    { title: 'Waiting', number: true, cell: (q) => [stress('', q.out_length), q.late > 0 && aside(toned('bad', `${digits(q.late)} past the deadline`))] },
    { title: 'Oldest', number: true, cell: (q) => (q.oldest ? waited(state, q.oldest) : toned('muted', 'none')) },
    { title: 'Ever sent', number: true, cell: (q) => (q.sent ? traceLink(`${q.name}/${q.peer}/${q.sent}`, digits(q.sent)) : stress('', 0)) },
    { title: 'Receipts kept', number: true, cell: (q) => stress('', q.in_length) },
    { title: 'Client of the peer', cell: (q) => badge(q.client) },
  ],
  rows: rowsOf(state, 'connections'),
  whenEmpty: 'No chain is connected to another.',
  caption: 'A packet waits until its receipt is back. A receipt is kept until the peer has taken it. The links trace the oldest and the newest packet.',
});

export const credit = (state) => listing(state, 'books', {
  columns: [
    { title: 'Account', cell: (c) => `${c.peer} on ${c.chain}` },
    { title: 'Token', cell: (c) => tokenName(c.denom) },
    { title: 'Credit left', number: true, cell: (c) => (c.unlimited ? 'unlimited' : digits(c.available)) },
    { title: 'Ever received', number: true, cell: (c) => stress('', c.in) },
    { title: 'Ever sent', number: true, cell: (c) => stress('', c.out) },
    { title: 'In escrow', number: true, cell: (c) => stress('', c.escrow) },
    { title: 'Disputed', number: true, cell: (c) => stress('warn', c.disputed) },
  ],
  rows: rowsOf(state, 'credits'),
  whenEmpty: 'No credit is granted.',
  caption: 'Each row is the second chain’s books for the first. Credit is what the first may still send. Escrow holds transfers that have no result yet.',
});

export function audit(state) {
  if (!state.audit) return note('The first audit is running.');
  const { status, time, findings, whole } = state.audit;
  const old = whole && whole.time !== time;
  return [
    html('p', {}, badge(status), toned('muted', `, ${since(state, time)} ago`)),
    html('div', {}, findings.map((f) => html('p', { class: f.unknown ? 'warn' : 'bad' }, `${[f.chain, ...(f.peers ?? [])].join(' ⇄ ')}: ${f.text}`))),
    old && note(`These totals are from ${since(state, whole.time)} ago, when every chain could last be read.`),
    whole ? table([
      { title: 'Token', cell: (t) => tokenName(t.denom) },
      { title: 'Issuer', cell: (t) => t.issuers?.map((id, i) => [i > 0 && ', ', unbroken(id)]) },
      { title: 'Supply', number: true, cell: (t) => digits(t.supply) },
      { title: 'Abroad', number: true, cell: (t) => stress('', t.abroad) },
      { title: 'In flight', number: true, cell: (t) => stress('', t.in_flight) },
    ], whole.tokens, () => old) : note('The totals are unknown until every chain can be read.'),
  ];
}

export const tokens = (state) => listing(state, 'apps', {
  columns: [
    { title: 'Token', cell: (t) => tokenName(t.denom) },
    { title: 'Chain', cell: (t) => unbroken(t.chain) },
    { title: 'Supply', number: true, cell: (t) => [stress('', t.supply), t.claimable !== '0' && aside(`${digits(t.claimable)} to be claimed`)] },
    { title: 'Freezes', cell: (t) => badge(t.status) },
  ],
  rows: state.tokens.toSorted((a, b) => a.denom.localeCompare(b.denom)),
  whenEmpty: 'No token is issued or regulated.',
});

export const routes = (state) => listing(state, 'routes', {
  columns: [
    { title: 'Path', cell: (r) => [unbroken(`${r.chain} → ${r.to}`), aside(short(r.sender))] },
    { title: 'Ever sent', number: true, cell: (r) => traceLink(r.last, digits(r.sent)) },
    { title: 'Waiting', number: true, cell: (r) => (r.waiting === null ? unknown() : stress('', r.waiting)) },
    { title: 'Oldest', cell: (r) => [badge(r.status), r.oldest && aside(waited(state, r.oldest))] },
  ],
  rows: state.routes,
  whenEmpty: 'No app has sent a message.',
});

export const rounds = (state) => listing(state, 'apps', {
  columns: [
    { title: 'Round', cell: (r) => [traceLink(r.id, r.action), aside('led by ', unbroken(r.chain))] },
    { title: 'Asset', cell: (r) => tokenName(r.asset) },
    { title: 'State', cell: (r) => [badge(r.status), aside(r.summary)] },
    { title: 'Ended', number: true, cell: (r) => r.finished && `${since(state, r.finished)} ago` },
  ],
  rows: state.rounds,
  whenEmpty: 'No round has been held.',
});

export const nodes = (state) => listing(state, 'nodes', {
  columns: [
    { title: 'Node', cell: (n) => [`node ${n.id}`, aside(n.url)] },
    { title: 'State', cell: (n) => [badge(n.status), (n.reason ?? n.error) && aside(n.reason ?? n.error)] },
    { title: 'Envelopes behind', number: true, cell: (n) => (n.enabled && !n.error ? stress('', n.lag) : unknown()) },
    { title: 'Ever originated', number: true, cell: (n) => (n.originated || (n.enabled && !n.error) ? stress('', n.originated) : unknown()) },
    { title: 'Safety reports', number: true, cell: (n) => stress('', n.safety) },
    { title: 'Liveness reports', number: true, cell: (n) => stress('', n.liveness) },
  ],
  rows: state.nodes,
  whenEmpty: 'No node is registered.',
  dim: false,
});

function daysLeft({ days_left: days }) {
  if (days === null) return toned('muted', 'no use seen');
  return days > 3650 ? 'over 3,650' : days.toLocaleString('en', { maximumFractionDigits: days < 10 ? 1 : 0 });
}

export const payers = (state) => listing(state, 'payers', {
  columns: [
    { title: 'Payer', cell: (p) => [p.service, aside(p.payer)] },
    { title: 'Available', number: true, cell: (p) => [p.available.replace(/^(\d+)(\.\d+)?/, (_, coins) => `${digits(coins)} `), p.settled_only && aside('as last settled')] },
    { title: 'Days left', number: true, cell: daysLeft },
    { title: 'State', cell: (p) => badge(p.status) },
  ],
  rows: state.payers,
  whenEmpty: 'Nobody has a deposit.',
});

export function reports(state, all) {
  const rows = all ?? state.reports;
  const unread = state.chains.some((chain) => !chain.lists.nodes.read_at) || state.nodes.some((node) => node.error);
  if (rows.length === 0) return note(unread ? 'None is known, but not every node can be asked.' : 'No node has been reported.');
  return [
    html('div', {}, state.report_count > state.reports.length
      && html('button', { class: 'plain', 'aria-expanded': String(Boolean(all)) }, all ? 'Show fewer' : `Show all ${count(state.report_count, 'report')}`)),
    table([
      { title: 'Against', cell: (r) => `node ${r.accused}` },
      { title: 'Kind', cell: (r) => [r.safety ? html('strong', {}, r.kind) : r.kind, aside(r.safety ? 'safety' : 'liveness')] },
      { title: 'From', cell: (r) => (r.by_node ? `node ${r.host}` : `a client of node ${r.host}`) },
      { title: 'When', number: true, cell: (r) => `${since(state, r.time)} ago` },
    ], rows),
    note(prose('A safety report says that a node signed something wrong, and a liveness report that it was slow or down. Each is a claim: `missived council` checks its evidence.')),
  ];
}
