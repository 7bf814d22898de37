package wallets

import (
	"bytes"
	"context"
	"errors"
	"math/big"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/crypto"

	evm "github.com/missive-zone/missive/internal/evmasm"
	"github.com/missive-zone/missive/pkg/identity"
)

const (
	word = 32
	// callGas is enough to deploy a wallet and check P-256 in Solidity, many times over.
	callGas = 10_000_000
)

// The validator's results.
const (
	refused = iota
	accepted
	outOfGas
	noCode
)

var (
	// erc1271 is the selector of isValidSignature(bytes32,bytes), and also its answer of consent.
	erc1271 = []byte{0x16, 0x26, 0xba, 0x7e}
	// erc6492 ends a signature that says how to deploy its wallet.
	erc6492 = bytes.Repeat([]byte{0x64, 0x92}, word/2)
)

// validate asks a wallet, at the claim's block. Clients with an RPC of their own
// repeat that with another validator, so this one accepts nothing that theirs refuses.
func (e *endpoint) validate(ctx context.Context, claim identity.ContractSignature) (bool, error) {
	signature, deployment, ok := unwrap(claim.Signature)
	if !ok {
		return false, nil
	}
	var result hexutil.Bytes
	call := map[string]any{"data": hexutil.Bytes(validator(claim.Address, claim.Hash, signature, deployment)), "gas": hexutil.Uint64(callGas)}
	if err := e.call(ctx, &result, "eth_call", call, hexutil.Uint64(claim.Block)); err != nil {
		return false, err
	}
	switch {
	case len(result) != 1 || result[0] > noCode:
		return false, errors.New("eth_call: the result is not the validator's")
	case result[0] == outOfGas:
		return false, plainError("the wallet ran out of gas")
	case result[0] == noCode:
		return signedByKey(claim), nil
	}
	return result[0] == accepted, nil
}

// deployment is the call that creates a wallet.
type deployment struct {
	factory common.Address
	input   []byte
}

// unwrap takes an ERC-6492 signature apart, and returns any other as it is.
func unwrap(signature []byte) (inner []byte, d *deployment, ok bool) {
	encoded, wrapped := bytes.CutSuffix(signature, erc6492)
	if !wrapped {
		// The SDK's validator fails on a signature that is too short to have the suffix.
		return signature, nil, len(signature) >= word
	}
	if len(encoded) < 3*word || new(big.Int).SetBytes(encoded[:word]).BitLen() > 8*common.AddressLength {
		return nil, nil, false
	}
	input, hasInput := abiBytes(encoded, word)
	inner, hasInner := abiBytes(encoded, 2*word)
	return inner, &deployment{common.BytesToAddress(encoded[:word]), input}, hasInput && hasInner
}

// abiBytes returns the byte string whose offset is in the word at head.
func abiBytes(encoded []byte, head int) ([]byte, bool) {
	number := func(at, most int) (int, bool) {
		n := new(big.Int).SetBytes(encoded[at : at+word])
		return int(n.Int64()), n.Cmp(big.NewInt(int64(most))) <= 0
	}
	offset, ok := number(head, len(encoded)-word)
	if !ok {
		return nil, false
	}
	size, ok := number(offset, len(encoded)-word-offset)
	if !ok {
		return nil, false
	}
	return encoded[offset+word:][:size], true
}

// validator returns creation code that deploys the wallet if need be, asks it, and returns
// a result as one byte. It never reverts, so no error of an RPC has to be read as a verdict.
func validator(wallet common.Address, hash common.Hash, signature []byte, d *deployment) []byte {
	abiNumber := func(n int) []byte { return big.NewInt(int64(n)).FillBytes(make([]byte, word)) }
	question := slices.Concat(erc1271, hash[:], abiNumber(2*word), abiNumber(len(signature)), signature, make([]byte, -len(signature)&(word-1)))
	// Memory holds a word for the wallet's answer, then the question, then the factory's input.
	inputs, ifNoCode := question, []any{noCode, evm.Ref("end"), evm.JUMP}
	if d != nil {
		inputs, ifNoCode = slices.Concat(question, d.input), []any{
			0, 0, len(d.input), word + len(question), 0, d.factory[:], evm.GAS, evm.CALL,
			evm.ISZERO, evm.Ref("refused"), evm.JUMPI,
			// The precompile that echoes its input has no code, and would seem to consent.
			wallet[:], evm.EXTCODESIZE, evm.ISZERO, evm.Ref("refused"), evm.JUMPI,
		}
	}
	return evm.Assemble(
		evm.GAS, // It stays at the bottom of the stack.
		len(inputs), evm.Ref("inputs"), word, evm.CODECOPY,
		wallet[:], evm.EXTCODESIZE, evm.Ref("ask"), evm.JUMPI,
		ifNoCode,

		evm.Label("ask"),
		word, 0, len(question), word, wallet[:], evm.GAS, evm.STATICCALL,
		word-1, evm.RETURNDATASIZE, evm.GT, evm.AND,
		0, evm.MLOAD, common.RightPadBytes(erc1271, word), evm.EQ, evm.AND,
		evm.ISZERO, evm.Ref("refused"), evm.JUMPI,
		accepted, evm.Ref("end"), evm.JUMP,

		// Each caller keeps 1/64 of its gas. With under 1/8 left, the RPC's cap may have decided.
		evm.Label("refused"),
		8, evm.GAS, evm.MUL, evm.LT, outOfGas, evm.MUL,

		evm.Label("end"),
		0, evm.MSTORE8, 1, 0, evm.RETURN,
		evm.Data{Name: "inputs", Bytes: inputs},
	)
}

// signedByKey is the last step of ERC-6492: an address without code is a plain key.
func signedByKey(claim identity.ContractSignature) bool {
	s := claim.Signature
	if len(s) != crypto.SignatureLength || (s[64] != 27 && s[64] != 28) {
		return false
	}
	key, err := crypto.SigToPub(claim.Hash[:], append(s[:64:64], s[64]-27))
	return err == nil && crypto.PubkeyToAddress(*key) == claim.Address
}
