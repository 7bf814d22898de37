import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { DirectSecp256k1HdWallet, DirectSecp256k1Wallet, Registry } from "@cosmjs/proto-signing";
import {
  assertIsDeliverTxSuccess,
  calculateFee,
  coin,
  defaultRegistryTypes,
  GasPrice,
  SigningStargateClient,
  StargateClient,
} from "@cosmjs/stargate";

import { MsgSend, MsgSendResponse, msgSendUrl } from "./credit.mjs";

const patienceMs = 180_000;
const network = JSON.parse(readFileSync(join(process.env.LOCALNET_DIR, "localnet.json"), "utf8"));
const { "east-1": east, "hub-1": hub, "west-1": west } = network.chains;
const alice = network.accounts.alice.address;

let zone, hubReader, westReader;

before(async () => {
  const wallet = await DirectSecp256k1HdWallet.fromMnemonic(network.accounts.alice.mnemonic, { prefix: "msv" });
  assert.equal((await wallet.getAccounts())[0].address, alice);
  zone = await SigningStargateClient.connectWithSigner(east.rpc, wallet, {
    registry: new Registry([...defaultRegistryTypes, [msgSendUrl, MsgSend]]),
    broadcastPollIntervalMs: 200,
    broadcastTimeoutMs: patienceMs,
  });
  hubReader = await StargateClient.connect(hub.rpc);
  westReader = await StargateClient.connect(west.rpc);
});

after(() => [zone, hubReader, westReader].forEach((client) => client?.disconnect()));

// A new address for each test keeps the checks exact on a network that is in use.
async function newAddress() {
  const wallet = await DirectSecp256k1Wallet.fromKey(randomBytes(32), "msv");
  return (await wallet.getAccounts())[0].address;
}

async function send(message) {
  const gas = await zone.simulate(alice, [message], "");
  const result = await zone.signAndBroadcast(alice, [message], calculateFee(gas * 2, GasPrice.fromString("0.01uwink")));
  assertIsDeliverTxSuccess(result);
  return result;
}

// Sends a credit transfer and waits, over REST, until its packet has a final result.
async function transfer(destination, recipient, amount) {
  const result = await send({ typeUrl: msgSendUrl, value: { sender: alice, destination, recipient, amount } });
  const { chainId, sequence } = MsgSendResponse.decode(result.msgResponses[0].value);
  assert.equal(chainId, "hub-1");
  for (const deadline = Date.now() + patienceMs; ; await sleep(200)) {
    const response = await fetch(`${east.rest}/missive/credit/v1/transfers/${chainId}/${sequence}`);
    const body = await response.json();
    if (body.state === "PACKET_STATE_SETTLED") return;
    assert.ok(Date.now() < deadline, `packet ${sequence} did not settle: ${JSON.stringify(body)}`);
  }
}

test("queries a running chain", async () => {
  assert.equal(await hubReader.getChainId(), "hub-1");
  assert.equal((await hubReader.getBlock()).header.chainId, "hub-1");
  assert.equal((await hubReader.getAccount(alice)).address, alice);
  assert.ok(BigInt((await hubReader.getBalance(alice, "umsv")).amount) > 0n);
});

test("sends a bank transfer", async () => {
  const toAddress = await newAddress();
  const result = await send({
    typeUrl: "/cosmos.bank.v1beta1.MsgSend",
    value: { fromAddress: alice, toAddress, amount: [coin(12, "uwink")] },
  });
  assert.deepEqual(await zone.getAllBalances(toAddress), [coin(12, "uwink")]);
  assert.equal((await zone.getTx(result.transactionHash)).height, result.height);
});

test("sends a credit transfer to the hub", async () => {
  const recipient = await newAddress();
  await transfer("hub-1", recipient, coin(30, "uwink"));
  assert.deepEqual(await hubReader.getAllBalances(recipient), [coin(30, "uwink")]);
});

test("sends a credit transfer through the hub", async () => {
  const recipient = await newAddress();
  await transfer("west-1", recipient, coin(7, "uwink"));
  assert.deepEqual(await westReader.getAllBalances(recipient), [coin(7, "uwink")]);
});

test("is refunded a token that has no credit", async () => {
  const [recipient, held] = [await newAddress(), await zone.getBalance(alice, "uplay")];
  await transfer("hub-1", recipient, coin(30, "uplay"));
  assert.deepEqual(await zone.getBalance(alice, "uplay"), held);
  assert.deepEqual(await hubReader.getAllBalances(recipient), []);
});
