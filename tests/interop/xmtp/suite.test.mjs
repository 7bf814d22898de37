import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { gateway, holds, joined, newClient, newClients, newDevice, read, sdk, sdkVersion, syncDevice, tls, until, v3 } from './network.mjs';
import { throwawayWallet } from './wallet.mjs';

const inboxIds = (clients) => clients.map((c) => c.inboxId);
const memberIds = async (group) => inboxIds(await group.members()).sort();
const installationIds = async (client) => (await client.preferences.fetchInboxState()).installations.map((i) => i.id).sort();
const epoch = async (group) => (await group.debugInfo()).epoch;

describe(`XMTP SDK ${sdkVersion} with ${v3 ? 'apiUrl' : 'gatewayHost'}${tls ? ', over TLS' : ''}`, { timeout: 900_000, concurrency: 4 }, () => {
  test('an address resolves to its inbox as soon as it has registered', async () => {
    const wallet = throwawayWallet();
    const [asker, owner] = await Promise.all([newClient(), newClient(wallet)]);
    assert.equal(await asker.fetchInboxIdByIdentifier(wallet.getIdentifier()), owner.inboxId);
    assert.ok(!(await asker.fetchInboxIdByIdentifier(throwawayWallet().getIdentifier())));
  });

  test('static methods can be pointed at the gateway', { skip: !v3 && 'the runs on the v3 API do this' }, async () => {
    const [known, unknown] = [throwawayWallet(), throwawayWallet()];
    await newClient(known);
    const where = sdkVersion === '5.5.0' ? 'local' : await sdk.createBackend({ env: 'local', apiUrl: gateway });
    const reachable = await sdk.Client.canMessage([known.getIdentifier(), unknown.getIdentifier()], where);
    assert.deepEqual([known, unknown].map((wallet) => reachable.get(wallet.getIdentifier().identifier)), [true, false]);
  });

  test('a DM goes both ways', async () => {
    const [alice, bob] = await newClients(2);
    const dm = await alice.conversations.createDm(bob.inboxId);
    await dm.sendText('ping');
    const atBob = await joined(bob, dm);
    assert.equal(atBob.peerInboxId, alice.inboxId);
    await atBob.sendText('pong');
    for (const view of [dm, atBob]) assert.deepEqual(await read(view), ['ping', 'pong']);
  });

  test('a group of 21 hears its first and its last member', async () => {
    const everyone = await newClients(21);
    const [founder, ...others] = everyone;
    const group = await founder.conversations.createGroup(inboxIds(others));
    await group.sendText('first');
    const views = await Promise.all(others.map((c) => joined(c, group)));
    await views.at(-1).sendText('last');
    for (const view of [group, ...views]) {
      assert.deepEqual(await read(view), ['first', 'last']);
      assert.deepEqual(await memberIds(view), inboxIds(everyone).sort());
    }
  });

  test('a second installation joins its inbox, and is shut out once revoked', async () => {
    const wallet = throwawayWallet();
    const [alice, phone] = await Promise.all([newClient(), newClient(wallet)]);
    const laptop = await newClient(wallet);
    assert.equal(laptop.inboxId, phone.inboxId);
    assert.deepEqual(await installationIds(phone), [phone.installationId, laptop.installationId].sort());

    const group = await alice.conversations.createGroup([phone.inboxId]);
    const [onPhone, onLaptop] = [await joined(phone, group), await joined(laptop, group)];
    await onLaptop.sendText('from the laptop');
    for (const view of [group, onPhone]) assert.deepEqual(await read(view), ['from the laptop']);

    await phone.revokeInstallations([laptop.installationIdBytes]);
    assert.deepEqual(await installationIds(phone), [phone.installationId]);
    // The next change of members also drops revoked installations.
    await group.addMembers([(await newClient()).inboxId]);
    await group.sendText('secret');
    assert.deepEqual(await read(onPhone), ['from the laptop', 'secret']);
    assert.deepEqual(await read(onLaptop), ['from the laptop']);
    assert.equal(onLaptop.isActive, false);
  });

  test('a second wallet is linked to an inbox and unlinked', async () => {
    const [asker, owner] = await newClients(2);
    const second = throwawayWallet();
    await owner.unsafe_addAccount(second, true);
    assert.equal(await asker.fetchInboxIdByIdentifier(second.getIdentifier()), owner.inboxId);
    await owner.removeAccount(second.getIdentifier());
    assert.ok(!(await asker.fetchInboxIdByIdentifier(second.getIdentifier())));
  });

  test('concurrent commits all take effect, and no member forks', async () => {
    const [members, guests] = await Promise.all([newClients(3), newClients(3)]);
    const group = await members[0].conversations.createGroup(inboxIds(members.slice(1)));
    const views = [group, await joined(members[1], group), await joined(members[2], group)];
    await Promise.all(views.map((view, i) => view.addMembers([guests[i].inboxId])));
    for (const guest of guests) views.push(await joined(guest, group));

    // The SDK sends in the last epoch that it has seen, which a later guest cannot read.
    await group.sync();
    await group.sendText('all here');
    for (const view of views) {
      assert.deepEqual(await read(view), ['all here']);
      assert.deepEqual(await memberIds(view), inboxIds([...members, ...guests]).sort());
      assert.equal(await epoch(view), await epoch(group));
    }
  });

  test('a reader that returns after 150 messages and 5 commits loses none', async () => {
    const [writer, reader] = await newClients(2);
    const group = await writer.conversations.createGroup([reader.inboxId]);
    const view = await joined(reader, group);
    const sent = Array.from({ length: 150 }, (_, i) => `message ${i}`);
    for (const text of sent) await group.sendText(text);
    for (let i = 1; i <= 5; i++) await group.updateName(`name ${i}`);

    // Each sync reads one page of 100, and the SDK keeps the keys of only three past epochs.
    await view.sync();
    assert.deepEqual(await read(view), sent);
    assert.equal(view.name, 'name 5');
  });

  test('a stream delivers once, across commits and from a group that is new', async () => {
    const [alice, bob, carol] = await newClients(3);
    const old = await alice.conversations.createGroup([bob.inboxId, carol.inboxId]);
    await joined(bob, old);
    const texts = [], errors = [];
    const stream = await bob.conversations.streamAllMessages({
      retryOnFail: false,
      onValue: (m) => typeof m.content === 'string' && texts.push(m.content),
      onError: (e) => errors.push(e),
    });
    const deliver = async (group, text) => {
      await group.sendText(text);
      await until(`the stream has "${text}"`, () => texts.includes(text) || errors.length > 0);
    };
    await deliver(old, 'before');
    await old.removeMembers([carol.inboxId]);
    await deliver(old, 'after');
    await deliver(await alice.conversations.createGroup([bob.inboxId]), 'elsewhere');
    await stream.end();
    assert.deepEqual(errors, []);
    assert.deepEqual(texts, ['before', 'after', 'elsewhere']);
  });

  test('a text of 2 MB arrives', async () => {
    const [alice, bob] = await newClients(2);
    const group = await alice.conversations.createGroup([bob.inboxId]);
    const text = '0123456789'.repeat(200_000);
    await group.sendText(text);
    assert.ok((await read(await joined(bob, group)))[0] === text);
  });

  test('a new installation gets the history of an old one', async () => {
    const wallet = throwawayWallet();
    const [alice, phone] = await Promise.all([newClient(), newDevice(wallet)]);
    const group = await phone.conversations.createGroup([alice.inboxId]);
    const sent = ['before the laptop', 'and one more']; // The SDKs fail to import long messages, from any server.
    for (const text of sent) await group.sendText(text);

    const laptop = await newDevice(wallet);
    if (sdkVersion !== '5.5.0') await laptop.sendSyncRequest(); // 5.5.0 asks by itself
    await until('the laptop has the old messages', async () => {
      for (const device of [phone, laptop]) await syncDevice(device);
      return (await holds(laptop, group)).length >= sent.length;
    }, 300);
    assert.deepEqual(await holds(laptop, group), sent);
  });

  test('a stream over many groups gives each message once, whenever it is opened', async () => {
    const [alice, bob] = await newClients(2);
    const groups = await Promise.all(Array.from({ length: 12 }, () => alice.conversations.createGroup([bob.inboxId])));
    for (const round of ['first', 'second']) {
      const texts = [], errors = [];
      await Promise.all(groups.map((group, i) => group.sendText(`before the ${round} stream ${i}`)));
      await groups[0].updateName(round);
      const stream = await bob.conversations.streamAllMessages({
        retryOnFail: false,
        onValue: (m) => typeof m.content === 'string' && texts.push(m.content),
        onError: (e) => errors.push(e),
      });
      const sent = [];
      for (const turn of [1, 2]) {
        await Promise.all(groups.map((group, i) => group.sendText(sent[sent.push(`${round} ${turn} ${i}`) - 1])));
        await until('the stream has them all', () => sent.every((text) => texts.includes(text)) || errors.length > 0);
      }
      await stream.end();
      assert.deepEqual(errors, []);
      // Whether a stream also gives what came before it is up to the SDK.
      assert.deepEqual(texts, [...new Set(texts)]);
    }
  });

  test('apps with and without gatewayHost share a group', { skip: !v3 && 'the runs on the v3 API do this' }, async () => {
    const [alice, bob, carol] = await Promise.all([newClient(), newClient(undefined, { gatewayHost: gateway }), newClient()]);
    const group = await alice.conversations.createGroup([bob.inboxId]);
    await group.sendText('one');
    const atBob = await joined(bob, group);
    await atBob.addMembers([carol.inboxId]);
    await atBob.sendText('two');
    const atCarol = await joined(carol, group);
    await atCarol.updateName('mixed');
    await atCarol.sendText('three');
    for (const view of [group, atBob]) assert.deepEqual([await read(view), view.name], [['one', 'two', 'three'], 'mixed']);
    assert.deepEqual(await read(atCarol), ['two', 'three']);
  });
});
