// An inbox that has an installation without a key package can still be added to a group, by either API.
import { once } from 'node:events';
import http2 from 'node:http2';
import { throwawayWallet } from '../wallet.mjs';
import { call, frame, missing, need, newGroup, run, step } from './network.mjs';

// Relays calls to the gateway, but only pretends to with a key package. The network is then as if it had expired.
async function losingKeyPackages(gateway) {
  const server = http2.createServer(async (request, response) => {
    const message = Buffer.concat(await request.toArray()).subarray(5);
    const answer = request.url.endsWith('/UploadKeyPackage') ? Buffer.alloc(0) : await call(gateway, request.url, message);
    response.writeHead(200, { 'content-type': 'application/grpc' }).addTrailers({ 'grpc-status': '0' });
    response.end(frame(answer));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${server.address().port}`;
}

await run(async ({ gateway, newClient }) => {
  step('register a device without a key package, and one with');
  const wallet = throwawayWallet();
  const abandoned = await newClient({ wallet, v3: true, apiUrl: await losingKeyPackages(gateway) });
  const owner = await newClient({ wallet, v3: true });

  for (const v3 of [true, false]) {
    step(`reach their owner ${v3 ? 'by the v3 API' : 'with a gatewayHost'}`);
    const sender = await newClient({ v3 });
    const statuses = await sender.fetchKeyPackageStatuses([abandoned.installationId, owner.installationId]);
    need(statuses[abandoned.installationId].validationError && !statuses[owner.installationId].validationError, 'the statuses do not tell the two devices apart');
    const [atSender, atOwner] = await newGroup(sender, owner);
    await atSender.sendText('are you there?');
    need((await missing(atOwner, ['are you there?'], 10_000)).length === 0, 'the device in use did not get the message');
  }
  return 'the owner was reached by both APIs';
});
