// Freezes a light client the way that a real fork does: a chain's only validator signs a second header for one height.
import { createHash, createPrivateKey, sign } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { file, network, tx } from './network.js';
import { bytes, fixed, nested, number, sized } from './proto.js';

const hex = (text) => Buffer.from(text, 'hex');
const base64 = (text) => hex(text).toString('base64');
const sha256 = (...parts) => createHash('sha256').update(bytes(...parts)).digest();

const time = (text) => bytes(number(1, Math.floor(Date.parse(text) / 1000)), number(2, (text.match(/\.(\d+)/)?.[1] ?? '').padEnd(9, '0')));
const blockID = ({ hash, parts }) => bytes(nested(1, hex(hash)), nested(2, number(1, parts.total), nested(2, hex(parts.hash))));

function merkle(leaves) {
  if (leaves.length === 1) return sha256([0], leaves[0]);
  const split = 2 ** Math.ceil(Math.log2(leaves.length) - 1);
  return sha256([1], merkle(leaves.slice(0, split)), merkle(leaves.slice(split)));
}

const hashes = ['last_commit_hash', 'data_hash', 'validators_hash', 'next_validators_hash', 'consensus_hash', 'app_hash', 'last_results_hash', 'evidence_hash', 'proposer_address'];

// forge returns a signed header with another state, and the validator's signature on that.
function forge(real, home) {
  const { header, commit } = structuredClone(real);
  header.app_hash = sha256('another state').toString('hex');
  commit.block_id.hash = merkle([
    bytes(number(1, header.version.block), number(2, header.version.app ?? 0)), nested(1, header.chain_id), number(1, header.height),
    time(header.time), blockID(header.last_block_id), ...hashes.map((name) => nested(1, hex(header[name]))),
  ]).toString('hex');
  const precommit = 2;
  const vote = bytes(number(1, precommit), fixed(2, commit.height), fixed(3, commit.round), nested(4, blockID(commit.block_id)),
    nested(5, time(commit.signatures[0].timestamp)), nested(6, header.chain_id));
  const pair = Buffer.from(JSON.parse(readFileSync(`${home}/config/priv_validator_key.json`, 'utf8')).priv_key.value, 'base64');
  const key = createPrivateKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', d: pair.toString('base64url', 0, 32), x: pair.toString('base64url', 32) } });
  commit.signatures[0].signature = sign(null, sized(vote), key).toString('base64');
  return { header, commit };
}

// asIBC turns a node's JSON into that of a light client's header.
function asIBC({ header, commit }, { address, pub_key: key, voting_power: power }, trusted) {
  const id = ({ hash, parts }) => ({ hash: base64(hash), part_set_header: { total: parts.total, hash: base64(parts.hash) } });
  const validator = { address: base64(address), pub_key: { ed25519: key.value }, voting_power: power };
  const set = { validators: [validator], proposer: validator, total_voting_power: power };
  return {
    signed_header: {
      header: { ...header, last_block_id: id(header.last_block_id), ...Object.fromEntries(hashes.map((name) => [name, base64(header[name])])) },
      commit: { ...commit, block_id: id(commit.block_id), signatures: [{ ...commit.signatures[0], block_id_flag: 'BLOCK_ID_FLAG_COMMIT', validator_address: validator.address }] },
    },
    validator_set: set, trusted_height: trusted, trusted_validators: set,
  };
}

// freezeClient freezes a host's client of a chain that has made blocks since the client's last.
export async function freezeClient(host, chain) {
  const get = async (url) => (await fetch(url)).json();
  const { rpc, home } = network.chains[chain];
  const { connection, client_height: trusted } = await get(`${network.chains[host].rest}/missive/queue/v1/connections/${chain}`);
  const { result: { signed_header: real } } = await get(`${rpc}/commit`);
  const { result: { validators: [validator] } } = await get(`${rpc}/validators`);
  const evidence = {
    '@type': '/ibc.lightclients.tendermint.v1.Misbehaviour', client_id: connection.client_id,
    header_1: asIBC(real, validator, trusted), header_2: asIBC(forge(real, home), validator, trusted),
  };
  await tx(host, 'ibc', 'client', 'misbehaviour', connection.client_id, file('fork.json', JSON.stringify(evidence)));
}
