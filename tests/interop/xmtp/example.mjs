import { Client } from '@xmtp/node-sdk';
import { throwawayWallet } from './wallet.mjs';

const gateway = process.argv[2] ?? 'http://127.0.0.1:26001';
const options = {
  env: 'local', // the default names XMTP's public servers
  gatewayHost: gateway,
  apiUrl: gateway, // only its scheme matters: the gateway lists the nodes
  historySyncUrl: null,
  disableDeviceSync: true,
  dbPath: null, // keep nothing on disk
};
const alice = await Client.create(throwawayWallet(), options);
const bob = await Client.create(throwawayWallet(), options);

const group = await alice.conversations.createGroup([bob.inboxId]);
await group.sendText('hello, Bob');

await bob.conversations.syncAll();
const chat = await bob.conversations.getConversationById(group.id);
console.log('Bob reads:', (await chat.messages()).at(-1).content);
process.exit(0);
