// What the tests do to the network, as its operators and users would.
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { bytes, nested, number } from './proto.js';

const { LOCALNET, MISSIVE_BINARY } = process.env;
const info = () => JSON.parse(readFileSync(`${LOCALNET}/localnet.json`, 'utf8'));

export const network = info();
export const { admin: { address: sender }, bob: { address: recipient } } = network.accounts;

export const missived = async (...args) => (await promisify(execFile)(MISSIVE_BINARY, args)).stdout;

export function file(name, content) {
  writeFileSync(`${LOCALNET}/${name}`, content);
  return `${LOCALNET}/${name}`;
}

const as = (chain) => ['--from', 'admin', '--home', network.chains[chain].home];

// tx returns the hash of a transaction of admin's, once it is in a block.
export async function tx(chain, ...args) {
  const { txhash } = JSON.parse(await missived('tx', ...args, ...as(chain), '-y', '-o', 'json'));
  await missived('query', 'wait-tx', txhash, '--home', network.chains[chain].home);
  return txhash;
}

// send makes a transfer from east-1 to bob.
export const send = (to, coin, ...flags) => tx('east-1', 'credit', 'send', to, recipient, coin, ...flags);

// signed returns the hash of a transfer that no node has seen, and the function that sends it.
export async function signed(to, coin, memo) {
  const unsigned = file('unsigned.json', await missived('tx', 'credit', 'send', to, recipient, coin, '--memo', memo, ...as('east-1'), '--generate-only'));
  const whole = file('signed.json', await missived('tx', 'sign', unsigned, ...as('east-1')));
  const home = ['--home', network.chains['east-1'].home];
  const raw = Buffer.from(await missived('tx', 'encode', whole, ...home), 'base64');
  return [createHash('sha256').update(raw).digest('hex'), () => missived('tx', 'broadcast', whole, ...home)];
}

export const demo = (name) => missived('demo', name, '--dir', LOCALNET);

export const kill = (name) => process.kill(info().processes[name], 'SIGKILL');

export const restart = (name) => missived('localnet', 'restart', name, '--dir', LOCALNET);

export async function whilePaused(name, body) {
  const pid = info().processes[name];
  process.kill(pid, 'SIGSTOP');
  try {
    await body();
  } finally {
    process.kill(pid, 'SIGCONT');
  }
}

export const api = async (path) => (await fetch(`${network.dashboard}/api/${path}`)).json();

// reportSlow files a liveness report against node 200, as a client does.
export async function reportSlow(nanoseconds) {
  const slow = 2;
  const request = nested(1, number(1, `${Date.now()}000000`), number(2, 200), number(3, slow), nested(4, number(1, nanoseconds)));
  const response = await fetch(`${network.nodes[0].url}/xmtp.xmtpv4.message_api.MisbehaviorApi/SubmitMisbehaviorReport`, {
    method: 'POST', headers: { 'content-type': 'application/grpc-web+proto' }, body: bytes([0, 0, 0, 0, request.length], request),
  });
  const status = `grpc-status: ${response.headers.get('grpc-status')} ${response.headers.get('grpc-message')} ${await response.text()}`;
  if (!/grpc-status: ?0/.test(status)) throw new Error(status);
}

// shortenClient gives west-1 a client of the hub that expires unless a relayer renews it.
export async function shortenClient(period) {
  const config = `${LOCALNET}/services/relayer/config.toml`;
  const printed = await missived('relayer', 'connect', 'hub-1', 'west-1', '--config', config, '--trusting-period', period);
  await tx('west-1', 'queue', ...printed.match(/replace-client hub-1 \S+ \S+/)[0].replaceAll("'", '').split(' '));
}
