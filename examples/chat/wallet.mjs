import { toBytes } from 'viem';
import { generatePrivateKey, privateKeyToAccount } from 'viem/accounts';

// Returns a signer for the XMTP SDK with a new Ethereum key. A real app asks the user's wallet.
export function throwawayWallet() {
  const account = privateKeyToAccount(generatePrivateKey());
  return {
    type: 'EOA',
    getIdentifier: () => ({ identifier: account.address.toLowerCase(), identifierKind: 0 }),
    signMessage: async (message) => toBytes(await account.signMessage({ message })),
  };
}
