package identity

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"github.com/ethereum/go-ethereum/common"
	ethcrypto "github.com/ethereum/go-ethereum/crypto"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

const (
	// MaxContractSignatures bounds the distinct ones of an update. Each takes calls to an EVM chain.
	MaxContractSignatures = 4
	// MaxContractSignatureBytes leaves room for the call that deploys a wallet.
	MaxContractSignatureBytes = 16 << 10

	evmNamespace = "eip155:"
)

// ContractSignature is the claim that a smart contract wallet accepts a signature of a
// hash (ERC-1271, ERC-6492). Only the wallet's own chain can tell whether it is true.
type ContractSignature struct {
	ChainID   uint64
	Address   common.Address
	Block     uint64
	Hash      common.Hash
	Signature []byte
}

// NewContractSignature checks the form of a claim. The account is eip155:CHAIN:ADDRESS (CAIP-10).
func NewContractSignature(account string, block uint64, hash, signature []byte) (ContractSignature, error) {
	rest, isEVM := strings.CutPrefix(account, evmNamespace)
	chain, address, _ := strings.Cut(rest, ":")
	// The SDK finds a chain's RPC by this text, so a number has one spelling.
	chainID, _ := strconv.ParseUint(chain, 10, 64)
	switch {
	case !isEVM || chainID == 0 || strconv.FormatUint(chainID, 10) != chain || !strings.HasPrefix(address, "0x") || !common.IsHexAddress(address):
		return ContractSignature{}, fmt.Errorf("account %.80q is not eip155:CHAIN:ADDRESS, with a chain id from 1 and an address of 0x and 40 hex digits", account)
	case len(hash) != common.HashLength:
		return ContractSignature{}, fmt.Errorf("the signed hash has %d bytes, not %d", len(hash), common.HashLength)
	case len(signature) > MaxContractSignatureBytes:
		return ContractSignature{}, fmt.Errorf("a contract wallet's signature has %d bytes, and the limit is %d", len(signature), MaxContractSignatureBytes)
	}
	return ContractSignature{ChainID: chainID, Address: common.HexToAddress(address), Block: block, Hash: common.Hash(hash), Signature: signature}, nil
}

// Key is a hash of the whole claim.
func (c ContractSignature) Key() [sha256.Size]byte {
	numbers := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(nil, c.ChainID), c.Block)
	return sha256.Sum256(slices.Concat(numbers, c.Address[:], c.Hash[:], c.Signature))
}

// ContractSignatures lists the distinct claims of an encoded update. It is quick on an update that has none.
func ContractSignatures(encoded []byte) ([]ContractSignature, error) {
	if !bytes.Contains(encoded, []byte(evmNamespace)) {
		return nil, nil
	}
	update, err := Decode(encoded)
	if err != nil {
		return nil, err
	}
	signed := newSignedText(update.Text(), true)
	for i, action := range update.Actions {
		for _, signature := range []*associations.Signature{action.authority, action.consent} {
			if signature.GetErc_6492() == nil {
				continue
			}
			if _, err := signed.verify(signature); err != nil {
				return nil, fmt.Errorf("action %d: %w", i, err)
			}
		}
	}
	return signed.claims, nil
}

// takeOnTrust notes a claim, and returns what it proves if it is true.
func (t *signedText) takeOnTrust(s *associations.SmartContractWalletSignature) (signer, error) {
	claim, err := NewContractSignature(s.GetAccountId(), s.GetBlockNumber(), t.wallet, s.GetSignature())
	if err != nil {
		return signer{}, err
	}
	if !slices.ContainsFunc(t.claims, func(c ContractSignature) bool {
		return c.ChainID == claim.ChainID && c.Address == claim.Address && c.Block == claim.Block && bytes.Equal(c.Signature, claim.Signature)
	}) {
		if t.claims = append(t.claims, claim); len(t.claims) > MaxContractSignatures {
			return signer{}, fmt.Errorf("an update has at most %d different signatures of contract wallets", MaxContractSignatures)
		}
	}
	return signer{Identifier: Identifier{Ethereum, "0x" + hex.EncodeToString(claim.Address[:])}, id: claim.bytesID(), chainID: claim.ChainID}, nil
}

// bytesID gives bytes that could be a signature of another kind the id that they would have
// there. A contract can accept any bytes, and the SDK would take them for a replay.
func (c ContractSignature) bytesID() SignatureID {
	switch len(c.Signature) {
	case 64: // an installation's, or a passkey's r and s
		return SignatureID(c.Signature[:32])
	case ethcrypto.SignatureLength:
		normal, s := [64]byte(c.Signature), new(big.Int).SetBytes(c.Signature[32:64])
		if negated := new(big.Int).Sub(ethcrypto.S256().Params().N, s); negated.Sign() > 0 && negated.Cmp(s) < 0 {
			negated.FillBytes(normal[32:])
		}
		return sha256.Sum256(normal[:])
	}
	return sha256.Sum256(slices.Concat([]byte("contract bytes|"), c.Signature))
}

// textID lets a wallet sign a text once. Nobody can list the encodings that a contract takes for one signature.
func (c ContractSignature) textID() SignatureID {
	return sha256.Sum256(slices.Concat([]byte("contract text|"), c.Address[:], c.Hash[:]))
}

// checkChain holds a member to the chain on which it joined. The same address may have another owner elsewhere.
func (s *State) checkChain(by signer) error {
	i := slices.IndexFunc(s.Members, func(m Member) bool { return m.Identifier == by.Identifier })
	if i < 0 || s.Members[i].ChainID == by.chainID {
		return nil
	}
	return fmt.Errorf("%w: %s joined as %s, and signs as %s", ErrNotAllowed, by, describeWallet(s.Members[i].ChainID), describeWallet(by.chainID))
}

func describeWallet(chainID uint64) string {
	if chainID == 0 {
		return "a plain key"
	}
	return fmt.Sprintf("a contract on EVM chain %d", chainID)
}
