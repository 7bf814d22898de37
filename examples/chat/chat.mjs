import { ApiUrls, Client } from '@xmtp/node-sdk';
import { throwawayWallet } from './wallet.mjs';

const gateway = process.argv[2] ?? 'http://127.0.0.1:26001';
ApiUrls.local = gateway; // only SDK 5.5.0 needs this line
const options = { env: 'local', apiUrl: gateway, historySyncUrl: gateway, dbPath: null };
const alice = await Client.create(throwawayWallet(), options);
const bob = await Client.create(throwawayWallet(), options);

const stream = await bob.conversations.streamAllMessages();
const dm = await alice.conversations.createDm(bob.inboxId);
await dm.sendText('hello, Bob');

for await (const message of stream) {
  if (typeof message.content !== 'string') continue;
  console.log('Bob reads:', message.content);
  process.exit(0);
}
