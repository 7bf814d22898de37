// Connects the SDK named by XMTP_SDK to the local network in LOCALNET_DIR, and to nothing else.
// With V3=1 clients get no gatewayHost, and with TLS=1 the gateway's https URL.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { advertisedNodes, loadSdk, loopbackUrl, sdkName, texts } from './faults/kit.mjs';

export const info = JSON.parse(readFileSync(join(process.env.LOCALNET_DIR, 'localnet.json'), 'utf8'));
export const v3 = process.env.V3 === '1', tls = process.env.TLS === '1';
export const gateway = loopbackUrl('gateway', tls ? info.gateway_tls : info.gateway);

// The SDK connects to every node that the gateway lists.
if (!v3) for (const url of await advertisedNodes(gateway)) loopbackUrl('node advertised by the gateway', url);

const kit = await loadSdk(gateway);
export const { sdk } = kit;
const manifest = new URL(`node_modules/${sdkName}/package.json`, import.meta.url);
export const sdkVersion = JSON.parse(readFileSync(manifest, 'utf8')).version;

// Registers a new installation, of a new user unless a wallet is given.
export const newClient = (wallet, options) => kit.newClient(wallet, { gatewayHost: v3 ? undefined : gateway, ...options });
export const newClients = (count) => Promise.all(Array.from({ length: count }, () => newClient()));

// For archives, the released SDKs trust only the public authorities that are built into them.
const historyUrl = sdkVersion.includes('nightly') ? gateway : info.gateway;
if (sdkVersion !== '5.5.0') sdk.HistorySyncUrls.local = historyUrl;
// Registers an installation with device sync on, as it is by default.
export const newDevice = (wallet) => newClient(wallet, { disableDeviceSync: undefined, historySyncUrl: historyUrl });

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
  return texts(conversation);
}

export async function until(what, done, pause = 50) {
  const deadline = Date.now() + 90_000;
  while (!(await done())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
    await sleep(pause);
  }
}

// An installation acts on requests and archives when it syncs.
export const syncDevice = (client) => client.syncAllDeviceSyncGroups?.() ?? client.conversations.syncAll();

// Returns the texts that an installation holds of a conversation, without a sync.
export async function holds(client, { id }) {
  const view = await client.conversations.getConversationById(id);
  return view ? texts(view) : [];
}
