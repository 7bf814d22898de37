// A stream on the v3 API gives each chat message once, however many groups it covers, whenever it is
// opened, and although the gateway loses its store. One writer uses a gatewayHost.
import { eventually, texts } from './kit.mjs';
import { joined, keepTrying, kill, loseDisk, need, restart, run, step } from './network.mjs';

const GROUPS = 4, PATIENCE = 60_000;

await run(async ({ newClient, newClients }) => {
  step('register');
  const [owner, ...clients] = await newClients(5, { v3: true }), guest = await newClient({ v3: false });
  const [early, midway, late, absent] = ['early', 'midway', 'late', 'absent'].map((name, i) => ({ name, client: clients[i], seen: [] }));
  const chats = [], sent = [];

  async function listen(reader) {
    await reader.stream?.end();
    const onValue = (m) => m.contentType.typeId === 'text' && reader.seen.push(m.content);
    // Otherwise the SDK syncs first, and streams only what follows.
    reader.stream = await reader.client.conversations.streamAllMessages({ disableSync: true, retryOnFail: false, onValue, onError() {} });
  }
  async function addGroups() {
    for (let i = 0; i < GROUPS; i++) {
      const group = await owner.conversations.createGroup([guest, ...clients].map((c) => c.inboxId));
      chats.push([group, await joined(guest, group)]);
    }
  }
  // Every group ends in a commit, which a new stream is served again.
  const talk = (round) => Promise.all(chats.map(async (views, i) => {
    for (const [writer, view] of [...views.entries(), ...views.entries()]) {
      const text = `${round}, group ${i}, writer ${writer}, ${sent.length}`;
      sent.push(text);
      await view.sendText(text);
    }
    await views[0].updateName(round);
  }));
  async function check(...readers) {
    for (const { name, seen } of readers) {
      const lost = () => sent.filter((text) => !seen.includes(text));
      await eventually('', () => lost().length === 0, PATIENCE).catch(() => need(false, `the ${name} stream lacks ${lost().length} of ${sent.length}, first "${lost()[0]}"`));
      need(seen.length === sent.length, `the ${name} stream gave "${seen.find((text, i) => seen.indexOf(text) < i)}" twice`);
    }
  }

  step('open streams before, while and after the groups talk');
  await listen(early);
  await addGroups();
  await Promise.all([talk('first'), listen(midway)]);
  await listen(late);
  await check(early, midway, late);
  await absent.client.conversations.syncAll();

  step('open one again, and add groups under the others');
  await listen(late);
  await addGroups();
  await talk('second');
  await check(early, midway, late);

  step('lose the store of the gateway');
  await early.stream.end();
  await talk('third');
  await check(midway, late);
  await kill({ name: 'gateway' });
  loseDisk({ name: 'gateway' });
  await restart({ name: 'gateway' });
  for (const client of [owner, guest, ...clients]) need(await keepTrying(PATIENCE, () => client.conversations.sync().then(() => true)), 'the gateway did not return');
  for (const reader of [early, midway, late]) await listen(reader);
  await talk('fourth');
  await check(early, midway, late);

  await absent.client.conversations.syncAll();
  const shown = (await Promise.all((await absent.client.conversations.list()).map(texts))).flat();
  need(shown.toSorted().join() === sent.toSorted().join(), `one sync after the rebuild showed ${shown.length} of ${sent.length} messages`);
  return `three streams gave each of ${sent.length} messages in ${chats.length} groups once`;
});
