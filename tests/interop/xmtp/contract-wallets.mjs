// Smart contract wallets register, chat and revoke, on the v3 API. Given GATEWAY_HOST, half of them use that.
// TestContractWalletsWithTheSDK in tests/e2e runs this, with a network and an EVM chain.
import assert from 'node:assert/strict';
import { secp256k1 } from '@noble/curves/secp256k1';
import { keccak_256 } from '@noble/hashes/sha3';

const { GATEWAY, GATEWAY_HOST, ANVIL_URL, WALLETS, XMTP_SDK } = process.env;
// With a gatewayHost the SDK asks chain 31337 at ANVIL_URL, with a validator of its own.
for (const url of [GATEWAY, GATEWAY_HOST || GATEWAY, ANVIL_URL]) assert.match(url, /^http:\/\/127\.0\.0\.1:\d+$/);
for (const name of Object.keys(process.env)) if (/^OTEL_|_PROXY$/i.test(name)) delete process.env[name];
const { ApiUrls, Client } = await import(XMTP_SDK);
// SDK 5.5.0 makes its first lookup there, whatever apiUrl says.
if (ApiUrls) ApiUrls.local = GATEWAY;

const bytes = (hex) => Buffer.from(hex.slice(2), 'hex');

// The wallet's owner signs the hash of the wallet's address and the message's hash.
function contractWallet({ address, key, wrapping }) {
  return {
    type: 'SCW',
    getIdentifier: () => ({ identifier: address, identifierKind: 0 }),
    getChainId: () => 31337n,
    signMessage: (text) => {
      const hash = keccak_256(Buffer.from(`\x19Ethereum Signed Message:\n${Buffer.byteLength(text)}${text}`));
      const signed = secp256k1.sign(keccak_256(Buffer.concat([bytes(address), hash])), bytes(key));
      const signature = Buffer.concat([signed.toCompactRawBytes(), Buffer.of(27 + signed.recovery)]);
      return wrapping ? bytes(wrapping.replace('ee'.repeat(65), signature.toString('hex'))) : signature;
    },
  };
}

const newClient = (wallet, mode) => Client.create(contractWallet(wallet), {
  env: 'local', apiUrl: GATEWAY, historySyncUrl: null, disableDeviceSync: true, dbPath: null, loggingLevel: process.env.XMTP_LOG ?? 'Off', ...mode,
});

const wallets = JSON.parse(WALLETS);
const modeOf = (i) => (i >= 2 && GATEWAY_HOST ? { gatewayHost: GATEWAY_HOST } : {});
for (const i of [0, 1]) await assert.rejects(newClient({ ...wallets[i], key: wallets[2].key }, {}), /Signature validation failed/);
const clients = [];
for (const [i, wallet] of wallets.entries()) clients.push(await newClient(wallet, modeOf(i)));

// Each member replays the others' logs.
const group = await clients[0].conversations.createGroup(clients.slice(1).map((c) => c.inboxId));
const views = [];
for (const [i, client] of clients.entries()) {
  await client.conversations.sync();
  views.push(await client.conversations.getConversationById(group.id));
  await views[i].sendText(`from ${i}`);
}
for (const view of views) {
  await view.sync();
  const texts = (await view.messages()).filter((m) => m.contentType.typeId === 'text').map((m) => m.content);
  assert.deepEqual(texts.sort(), ['from 0', 'from 1', 'from 2', 'from 3']);
}

for (const [i, wallet] of wallets.entries()) {
  const second = await newClient(wallet, modeOf(i));
  assert.equal(second.inboxId, clients[i].inboxId);
  await second.revokeAllOtherInstallations();
  const { installations } = await second.preferences.fetchInboxState();
  assert.deepEqual(installations.map(({ id }) => id), [second.installationId]);
}
console.log(`${XMTP_SDK}: four contract wallets registered, chatted and revoked an installation`);
// The SDK's workers would keep the process alive.
process.exit(0);
