// One sync on the v3 API brings a backlog whose 100 rows do not fit in one answer.
import { randomBytes } from 'node:crypto';
import { texts } from './kit.mjs';
import { need, newGroup, run, step } from './network.mjs';

const COUNT = 7, BYTES = 3 << 20;

await run(async ({ newClients }) => {
  step(`send ${COUNT} messages of ${BYTES} bytes`);
  const [atWriter, atReader] = await newGroup(...await newClients(2, { v3: true }));
  for (let i = 0; i < COUNT; i++) await atWriter.sendText(randomBytes(BYTES / 2).toString('hex'));

  step('come back');
  await atReader.sync();
  const shown = (await texts(atReader)).length;
  need(shown === COUNT, `one sync showed ${shown} of ${COUNT} messages`);
  return `one sync showed all ${COUNT} messages`;
});
