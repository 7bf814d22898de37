// Connects the SDK named by XMTP_SDK to the local network in LOCALNET_DIR, and to nothing else.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { throwawayWallet } from './wallet.mjs';

function requireLoopback(url) {
  if (!/^http:\/\/127\.0\.0\.1:\d+$/.test(url)) throw new Error(`${url} is not a loopback address, and the suite uses no other`);
  return url;
}

const info = JSON.parse(readFileSync(join(process.env.LOCALNET_DIR, 'localnet.json'), 'utf8'));
export const gateway = requireLoopback(info.gateway);

// The SDK connects to every node that the gateway lists.
const listing = await fetch(`${gateway}/mls/v2/payer/get-nodes`, { method: 'POST', body: '{}', redirect: 'error' });
if (!listing.ok) throw new Error(`the gateway lists no nodes: ${await listing.text()}`);
Object.values((await listing.json()).nodes).forEach(requireLoopback);
for (const name of Object.keys(process.env)) if (/^OTEL_|_PROXY$/i.test(name)) delete process.env[name];

const { Client } = await import(process.env.XMTP_SDK);
const manifest = new URL(`node_modules/${process.env.XMTP_SDK}/package.json`, import.meta.url);
export const sdkVersion = JSON.parse(readFileSync(manifest, 'utf8')).version;

// Registers a new installation, of a new user unless a wallet is given.
export function newClient(wallet = throwawayWallet()) {
  return Client.create(wallet, {
    env: 'local', gatewayHost: gateway, apiUrl: gateway, historySyncUrl: null,
    disableDeviceSync: true, dbPath: null, loggingLevel: process.env.XMTP_LOG ?? 'Off',
  });
}

export const newClients = (count) => Promise.all(Array.from({ length: count }, () => newClient()));

// Returns a member's view of a conversation. It does not retry: what the
// gateway has acknowledged must be readable at once, on any node.
export async function joined(client, conversation) {
  await client.conversations.sync();
  const view = await client.conversations.getConversationById(conversation.id);
  if (!view) throw new Error('the welcome was acknowledged, but is not readable');
  return view;
}

// Syncs once, and returns the texts that a member can read, oldest first.
export async function read(conversation) {
  await conversation.sync();
  return (await conversation.messages()).filter((m) => m.contentType.typeId === 'text').map((m) => m.content);
}

export async function until(what, done) {
  const deadline = Date.now() + 90_000;
  while (!(await done())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(50);
  }
}
