import { digits, duration, html, show, table, toned } from './dom.js';
import { picture } from './picture.js';
import { auditStatus, connectionStatus, nodeStatus, overallStatus } from './status.js';
import { traces } from './trace.js';

const refreshEvery = 1000;

const pause = () => new Promise((resolve) => { setTimeout(resolve, refreshEvery); });
const get = async (path) => (await fetch(path, { signal: AbortSignal.timeout(40_000) })).json();

const status = ({ tone, text, detail }) => toned(tone, text, detail);
// stress colours a figure unless it is zero.
const stress = (tone, figure) => toned(String(figure) === '0' ? 'muted' : tone, digits(figure));
const rowsOf = (chains, list) => chains.flatMap((chain) => chain[list].map((row) => ({ chain: chain.id, ...row })));
const searchLink = (query) => `#${new URLSearchParams({ q: query })}`;

function queues(chains, now) {
  return table([
    { title: 'Queue', cell: (q) => `${q.chain} → ${q.peer}` },
    { title: 'State', cell: (q) => (q.standby ? 'standby' : q.state) },
    {
      title: 'Sent', number: true, hint: 'Packets ever sent. Follow the link to trace the last.',
      cell: (q) => (q.sent ? html('a', { href: searchLink(`${q.chain}/${q.peer}/${q.sent}`) }, digits(q.sent)) : stress('', 0)),
    },
    { title: 'Out', number: true, hint: 'Packets that wait for a receipt', cell: (q) => stress('warn', q.out_length) },
    { title: 'In', number: true, hint: 'Receipts that wait for cleanup', cell: (q) => stress('warn', q.in_length) },
    { title: 'Client expires', hint: 'The first chain’s light client of the second', cell: (q) => status(connectionStatus(q, now)) },
  ], rowsOf(chains, 'connections'), 'No chain is connected to another.');
}

function credit(chains) {
  return table([
    { title: 'On', cell: (c) => c.chain },
    { title: 'For', cell: (c) => c.peer },
    { title: 'Token', cell: (c) => c.denom },
    { title: 'Credit', number: true, hint: 'What the second chain may still send to the first', cell: (c) => (c.unlimited ? 'unlimited' : digits(c.available)) },
    { title: 'In', number: true, cell: (c) => stress('', c.in) },
    { title: 'Out', number: true, cell: (c) => stress('', c.out) },
    {
      title: 'Escrow', number: true, hint: 'Tokens whose transfer has no result yet',
      cell: (c) => [stress('warn', c.escrow), c.disputed !== '0' && toned('bad', ` + ${digits(c.disputed)} disputed`)],
    },
  ], rowsOf(chains, 'credits'), 'No credit is granted.');
}

function audit(result, now) {
  const summary = html('p', {}, status(auditStatus(result)), result && toned('muted', `, ${duration(now - Date.parse(result.time))} ago`));
  if (!result) return summary;
  return [
    summary,
    result.findings.map((f) => html('p', {}, toned(f.unknown ? 'warn' : 'bad', `${[f.chain, ...(f.peers ?? [])].join(' ⇄ ')}: ${f.text}`))),
    table([
      { title: 'Token', cell: (t) => t.denom },
      { title: 'Issuer', cell: (t) => t.issuers.join(', ') },
      { title: 'Supply', number: true, hint: 'Over all chains', cell: (t) => digits(t.supply) },
      { title: 'Abroad', number: true, hint: 'On chains that did not issue it', cell: (t) => stress('', t.abroad) },
      { title: 'In flight', number: true, cell: (t) => stress('warn', t.in_flight) },
    ], result.tokens, 'No chain could be read.'),
  ];
}

function nodes(rows) {
  return table([
    { title: 'Node', cell: (n) => n.id },
    { title: 'Address', cell: (n) => toned('', n.url, n.url) },
    { title: 'Lag', hint: 'Envelopes that it lacks, over all logs', cell: (n) => status(nodeStatus(n)) },
    { title: 'Originated', number: true, cell: (n) => stress('', n.originated) },
    { title: 'Safety', number: true, hint: 'Reports that it signed something wrong', cell: (n) => stress('bad', n.safety) },
    { title: 'Liveness', number: true, hint: 'Reports that it was slow or down', cell: (n) => stress('warn', n.liveness) },
  ], rows, 'No node is registered.');
}

function reports(rows, now) {
  return [
    table([
      { title: 'When', cell: (r) => `${duration(now - Date.parse(r.time))} ago` },
      { title: 'Against', cell: (r) => `node ${r.accused}` },
      { title: 'Kind', cell: (r) => toned(r.safety ? 'bad' : 'warn', r.kind) },
      { title: 'From', cell: (r) => (r.by_node ? `node ${r.host}` : `a client of node ${r.host}`) },
    ], rows, 'No node has been reported.'),
    rows.length > 0 && html('p', { class: 'muted' }, 'A report is a claim. “missived council” checks its evidence.'),
  ];
}

function render(state) {
  // The server's clock, so that a viewer's wrong one raises no alarm.
  const now = Date.parse(state.time);
  const cut = state.chains.filter((chain) => chain.truncated).map((chain) => chain.id);
  const note = () => cut.length > 0 && html('p', { class: 'muted' }, `Some rows of ${cut.join(', ')} may be left out.`);
  show('health', status(overallStatus(state, now)));
  show('picture', picture(state, now));
  show('queues', queues(state.chains, now), note());
  show('credit', credit(state.chains), note());
  show('audit', audit(state.audit, now));
  show('nodes', nodes(state.nodes));
  show('reports', reports(state.reports, now));
}

async function watch() {
  for (;; await pause()) {
    if (document.hidden) continue;
    const state = await get('api/state').catch(() => null);
    document.body.classList.toggle('stale', !state);
    if (state) render(state);
    else show('health', toned('bad', 'The dashboard’s server does not answer'));
  }
}

let searches = 0;

// search follows what the address names, until it has settled or another search begins.
async function search() {
  const mine = ++searches;
  const query = new URLSearchParams(location.hash.slice(1)).get('q') ?? '';
  document.getElementById('query').value = query;
  document.getElementById('trace').hidden = !query;
  if (!query) return;
  show('trace', traces({}));
  for (; mine === searches; await pause()) {
    const result = await get(`api/trace?${new URLSearchParams({ q: query })}`).catch((error) => ({ error: error.message }));
    if (mine === searches) show('trace', traces(result));
    if (result.error || result.traces.every((trace) => trace.settled)) return;
  }
}

document.getElementById('search').addEventListener('submit', (event) => {
  event.preventDefault();
  history.pushState(null, '', searchLink(document.getElementById('query').value.trim()));
  search();
});
addEventListener('hashchange', search);
search();
watch();
