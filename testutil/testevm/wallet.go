package testevm

import (
	"bytes"
	"crypto/ecdsa"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"

	evm "github.com/missive-zone/missive/internal/evmasm"
	"github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/testutil/payloads"
)

// Consent is what isValidSignature returns for a valid signature: its own selector, in a word.
var Consent = common.RightPadBytes(crypto.Keccak256([]byte("isValidSignature(bytes32,bytes)"))[:4], 32)

// walletCode is an ERC-1271 wallet whose owner, in slot 0, signs the hash of the wallet's
// address and the given hash. Any other call is the owner's, and names the next owner.
func walletCode() []byte {
	signatureAt := func(offset int) []any { return []any{36, evm.CALLDATALOAD, 4 + 32 + offset, evm.ADD} }
	return evm.Assemble(
		0, evm.CALLDATALOAD, 224, evm.SHR, Consent[:4], evm.EQ, evm.Ref("check"), evm.JUMPI,
		0, evm.SLOAD, evm.CALLER, evm.EQ, evm.ISZERO, evm.Ref("revert"), evm.JUMPI,
		0, evm.CALLDATALOAD, 0, evm.SSTORE, 0, 0, evm.RETURN,

		evm.Label("check"),
		signatureAt(-32), evm.CALLDATALOAD, 65, evm.EQ, evm.ISZERO, evm.Ref("revert"), evm.JUMPI,
		evm.ADDRESS, 0, evm.MSTORE, 4, evm.CALLDATALOAD, 32, evm.MSTORE,
		// The precompile at address 1 takes the digest, v, r and s, and its answer goes to 128.
		52, 12, evm.KECCAK256, 0, evm.MSTORE,
		signatureAt(64), evm.CALLDATALOAD, 248, evm.SHR, 32, evm.MSTORE,
		64, signatureAt(0), 64, evm.CALLDATACOPY,
		32, 128, 128, 0, 1, evm.GAS, evm.STATICCALL,
		128, evm.MLOAD, 0, evm.SLOAD, evm.EQ, evm.AND,
		Consent, evm.MUL, 0, evm.MSTORE, 32, 0, evm.RETURN,

		evm.Label("revert"), 0, 0, evm.REVERT,
	)
}

// creationCode runs a constructor and deploys code. The constructor finds its arguments at "end".
func creationCode(constructor []any, code []byte) []byte {
	return evm.Assemble(
		constructor, len(code), evm.Ref("code"), 0, evm.CODECOPY, len(code), 0, evm.RETURN,
		evm.Data{Name: "code", Bytes: code}, evm.Data{Name: "end"},
	)
}

// walletCreation is followed by the first owner, in a word.
func walletCreation() []byte {
	return creationCode([]any{32, evm.Ref("end"), 0, evm.CODECOPY, 0, evm.MLOAD, 0, evm.SSTORE}, walletCode())
}

// factoryCode creates the wallet of the owner in its input, or reverts if that exists.
func factoryCode() []byte {
	creation := walletCreation()
	return evm.Assemble(
		len(creation), evm.Ref("creation"), 0, evm.CODECOPY, 0, evm.CALLDATALOAD, len(creation), evm.MSTORE,
		0, len(creation)+32, 0, 0, evm.CREATE2, evm.Ref("done"), evm.JUMPI, 0, 0, evm.REVERT,
		evm.Label("done"), 0, 0, evm.RETURN,
		evm.Data{Name: "creation", Bytes: creation},
	)
}

// Wallet is a contract wallet, which need not be deployed.
type Wallet struct {
	Address common.Address
	// Owner is the key that signs.
	Owner *ecdsa.PrivateKey
	// A call of Factory with FactoryInput deploys it.
	Factory      common.Address
	FactoryInput []byte
	// Wrapped is set while it signs as ERC-6492 says an undeployed wallet does.
	Wrapped bool

	chain *Chain
}

func ownerWord(key *ecdsa.PrivateKey) []byte {
	return common.LeftPadBytes(crypto.PubkeyToAddress(key.PublicKey).Bytes(), 32)
}

// Wallet returns the wallet of a name, without deploying it.
func (c *Chain) Wallet(name string) Wallet {
	owner := payloads.Key(name)
	address := crypto.CreateAddress2(c.factory, common.Hash{}, crypto.Keccak256(walletCreation(), ownerWord(owner)))
	return Wallet{Address: address, Owner: owner, Factory: c.factory, FactoryInput: ownerWord(owner), Wrapped: true, chain: c}
}

// Deploy puts the wallet on the chain, and returns it signing by ERC-1271 alone.
func (w Wallet) Deploy() Wallet {
	w.chain.send(common.Address{1}, &w.Factory, w.FactoryInput)
	w.Wrapped = false
	return w
}

// HandOver gives a deployed wallet to the key of a name, and returns it signing with that.
func (w Wallet) HandOver(name string) Wallet {
	w.chain.send(crypto.PubkeyToAddress(w.Owner.PublicKey), &w.Address, ownerWord(payloads.Key(name)))
	w.Owner = payloads.Key(name)
	return w
}

// Sign returns the wallet's signature of a hash.
func (w Wallet) Sign(hash []byte) []byte {
	signature := payloads.Must(crypto.Sign(crypto.Keccak256(w.Address[:], hash), w.Owner))
	signature[64] += 27
	if w.Wrapped {
		return Wrap(w.Factory, w.FactoryInput, signature)
	}
	return signature
}

// Signer returns the wallet as a member of an inbox, whose signatures name the block that is newest now.
func (w Wallet) Signer() identitytest.Signer {
	return identitytest.Contract(ChainID, w.Address.Hex(), w.chain.Head(), w.Sign)
}

// Wrap returns an ERC-6492 signature.
func Wrap(factory common.Address, input, signature []byte) []byte {
	number := func(n int) []byte { return common.BigToHash(big.NewInt(int64(n))).Bytes() }
	padded := func(b []byte) []byte { return slices.Concat(number(len(b)), b, make([]byte, -len(b)&31)) }
	return slices.Concat(
		common.LeftPadBytes(factory[:], 32), number(96), number(96+len(padded(input))), padded(input), padded(signature),
		bytes.Repeat([]byte{0x64, 0x92}, 16),
	)
}
