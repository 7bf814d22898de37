// With --sdk-ports, an app needs no URL and no change to the SDK's tables.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { eventually, sdkName, texts } from './faults/kit.mjs';
import { throwawayWallet } from './wallet.mjs';

const { ApiUrls, Client, HistorySyncUrls } = await import(sdkName);

test(`${sdkName} chats and syncs history with env "local" as its only option`, { timeout: 300_000 }, async (t) => {
  assert.deepEqual([ApiUrls.local, HistorySyncUrls.local], ['http://localhost:5556', 'http://localhost:5558']);
  // An installation keeps its database in the working folder.
  const folders = mkdtempSync(join(tmpdir(), 'missive-sdk-'));
  t.after(() => rmSync(folders, { recursive: true }));
  const install = (wallet) => {
    process.chdir(mkdtempSync(join(folders, 'app-')));
    return Client.create(wallet, { env: 'local' });
  };
  const wallet = throwawayWallet();
  const alice = await install(throwawayWallet()), phone = await install(wallet);
  const group = await phone.conversations.createGroup([alice.inboxId]);
  await group.sendText('hello');

  const laptop = await install(wallet);
  await laptop.sendSyncRequest();
  await eventually('everyone has the message', async () => {
    const seen = [];
    for (const client of [phone, laptop, alice]) {
      await client.conversations.syncAll();
      await client.syncAllDeviceSyncGroups?.();
      const view = await client.conversations.getConversationById(group.id);
      seen.push(view && String(await texts(view)));
    }
    return seen.every((text) => text === 'hello');
  }, 90_000);
});
