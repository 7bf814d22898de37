import { Agent } from '@xmtp/agent-sdk';

const agent = await Agent.createFromEnv({ env: 'local', apiUrl: process.argv[2] });
agent.on('text', (ctx) => ctx.conversation.sendText(`echo: ${ctx.message.content}`));
agent.on('start', () => console.log('listening as', agent.client.inboxId));
await agent.start();
