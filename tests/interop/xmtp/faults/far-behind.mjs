// A member who is 5,000 messages and 50 commits behind gets them all from one sync.
import { texts } from './kit.mjs';
import { need, newGroup, run, step } from './network.mjs';

const WRITERS = 4, COMMITS = 50, PER_COMMIT = 100;

await run(async ({ newClients }) => {
  step(`send ${COMMITS * PER_COMMIT} messages and ${COMMITS} commits`);
  const [atReader, ...atWriters] = await newGroup(...await newClients(1 + WRITERS));
  const sent = new Set();
  for (let round = 1; round <= COMMITS; round++) {
    const atWriter = atWriters[round % WRITERS];
    for (let i = 0; i < PER_COMMIT; i++) {
      sent.add(`message ${round}.${i}`);
      await atWriter.sendText(`message ${round}.${i}`, true);
    }
    await atWriter.publishMessages();
    await atWriter.updateName(`name ${round}`);
    await atWriters[(round + 1) % WRITERS].sync();
  }

  step('come back');
  await atReader.sync();
  const shown = await texts(atReader);
  need(shown.length === sent.size && shown.every((text) => sent.has(text)), `one sync showed ${shown.length} of ${sent.size} messages`);
  need(atReader.name === `name ${COMMITS}`, `one sync came as far as "${atReader.name}"`);
  return `one sync showed all ${sent.size} messages and ${COMMITS} commits`;
}, { seconds: 600 });
