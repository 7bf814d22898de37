// How each chain, connection and node is doing, as a tone and a few words.
import { count, digits, duration } from './dom.js';

const stalledAfter = 30_000;
const expiresSoon = 24 * 3_600_000;
const farBehind = 1000;

export function chainStatus(chain, now) {
  if (chain.error) return { tone: 'bad', text: 'not answering', detail: chain.error };
  const age = now - Date.parse(chain.block_time);
  if (age > stalledAfter) return { tone: 'warn', text: `no block for ${duration(age)}` };
  return { tone: 'good', text: `block ${digits(chain.height)}` };
}

export function connectionStatus(connection, now) {
  const left = Date.parse(connection.expires_at) - now;
  if (connection.state === 'closed') return { tone: 'muted', text: 'closed' };
  if (connection.client_status !== 'active') return { tone: 'bad', text: connection.client_status };
  if (connection.unsafe) return { tone: 'bad', text: 'trusted beyond unbonding', detail: connection.unsafe };
  return { tone: left < expiresSoon ? 'warn' : 'good', text: `in ${duration(left)}` };
}

export function nodeStatus(node) {
  if (!node.enabled) return { tone: 'muted', text: 'disabled' };
  if (node.error) return { tone: 'bad', text: 'not answering', detail: node.error };
  if (node.lag === 0) return { tone: 'good', text: 'in step' };
  return { tone: node.lag > farBehind ? 'warn' : 'good', text: `${digits(node.lag)} behind` };
}

export function auditStatus(audit) {
  if (!audit) return { tone: 'muted', text: 'The first audit is running' };
  const wrong = audit.findings.filter((finding) => !finding.unknown).length;
  if (wrong > 0) return { tone: 'bad', text: `${count(wrong, 'fault')} in the books` };
  if (audit.findings.length > 0) return { tone: 'warn', text: 'Not everything could be checked' };
  return { tone: 'good', text: 'Every token adds up' };
}

export function overallStatus(state, now) {
  const problems = [
    ...state.chains.map((chain) => [chain.id, chainStatus(chain, now)]),
    ...state.chains.flatMap((chain) => chain.connections.map((c) => {
      const status = connectionStatus(c, now);
      return [`client of ${c.peer} on ${chain.id}`, status.tone === 'warn' ? { ...status, text: `expires ${status.text}` } : status];
    })),
    ...state.nodes.map((node) => [`node ${node.id}`, nodeStatus(node)]),
    ['audit', auditStatus(state.audit)],
  ].filter(([, { tone }]) => tone === 'bad' || tone === 'warn');

  if (problems.length === 0) {
    const nodes = state.nodes.filter((node) => node.enabled).length;
    return { tone: 'good', text: `${count(state.chains.length, 'chain')} and ${count(nodes, 'node')} are healthy` };
  }
  const named = problems.slice(0, 3).map(([name, { text }]) => `${name}: ${text}`);
  if (problems.length > named.length) named.push(`${problems.length - named.length} more`);
  return { tone: problems.some(([, { tone }]) => tone === 'bad') ? 'bad' : 'warn', text: named.join('; ') };
}
