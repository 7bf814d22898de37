import { secp256k1 } from '@noble/curves/secp256k1';
import { keccak_256 } from '@noble/hashes/sha3';

// Returns a signer for the XMTP SDK with an Ethereum key, by default a new one. A real app asks the user's wallet.
export function throwawayWallet(key = secp256k1.utils.randomPrivateKey()) {
  const hash = Buffer.from(keccak_256(secp256k1.getPublicKey(key, false).slice(1)));
  return {
    type: 'EOA',
    getIdentifier: () => ({ identifier: `0x${hash.toString('hex', 12)}`, identifierKind: 0 }),
    signMessage: (text) => {
      const prefixed = `\x19Ethereum Signed Message:\n${Buffer.byteLength(text)}${text}`;
      const signature = secp256k1.sign(keccak_256(Buffer.from(prefixed)), key);
      return Buffer.concat([signature.toCompactRawBytes(), Buffer.of(27 + signature.recovery)]);
    },
  };
}
