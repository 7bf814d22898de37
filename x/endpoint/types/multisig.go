package types

import (
	"cmp"
	"crypto/ecdsa"
	"slices"

	"github.com/cosmos/cosmos-sdk/types/address"
	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/endpoint/multisig"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
)

// MultisigAddress returns the address of the multisig DVN that a creator makes
// under a name. It has 20 bytes, as an instruction's target does.
func MultisigAddress(creator packet.Address, name string) packet.Address {
	var dvn packet.Address
	copy(dvn[len(dvn)-common.AddressLength:], address.Module(ModuleName, []byte("multisig"), creator[:], []byte(name)))
	return dvn
}

// ParseSigner reads the Ethereum-style address of a committee member.
func ParseSigner(s string) (common.Address, error) {
	if !common.IsHexAddress(s) {
		return common.Address{}, ErrInvalidAddress.Wrapf("signer %.50q is not 20 bytes of hex", s)
	}
	return common.HexToAddress(s), nil
}

// Committee returns the signers and their quorum, checked.
func (m Multisig) Committee() (multisig.Committee, error) {
	committee := multisig.Committee{Quorum: int(m.Quorum)}
	for _, s := range m.Signers {
		signer, err := ParseSigner(s)
		if err != nil {
			return committee, err
		}
		committee.Signers = append(committee.Signers, signer)
	}
	return committee, Registered(committee.Validate())
}

// Normalize checks a multisig DVN, and returns it with one spelling of each address.
func (m Multisig) Normalize() (Multisig, error) {
	dvn, addressErr := ParseAddress(m.Address)
	committee, committeeErr := m.Committee()
	if err := cmp.Or(addressErr, committeeErr); err != nil {
		return m, err
	}
	if len(m.Admins) > MaxAdmins {
		return m, ErrLimit.Wrapf("%d admins, the limit is %d", len(m.Admins), MaxAdmins)
	}
	normal := Multisig{Address: FormatAddress(dvn), Quorum: m.Quorum}
	for _, signer := range committee.Signers {
		normal.Signers = append(normal.Signers, signer.Hex())
	}
	for _, s := range m.Admins {
		admin, err := ParseAddress(s)
		if err != nil {
			return m, err
		}
		if slices.Contains(normal.Admins, FormatAddress(admin)) {
			return m, ErrInvalidCommittee.Wrapf("admin %s is repeated", s)
		}
		normal.Admins = append(normal.Admins, FormatAddress(admin))
	}
	return normal, nil
}

// NewInstruction returns an unsigned instruction for the chain with endpoint id eid.
func NewInstruction(eid uint32, call Call, expiration uint64) (Instruction, error) {
	if err := call.Validate(); err != nil {
		return Instruction{}, err
	}
	data, err := call.Marshal()
	return Instruction{Vid: eid, CallData: data, Expiration: expiration}, err
}

// Hash returns what the committee of a DVN signs. The DVN is the target of
// every call, so a signature is no good for another with the same members.
func (in Instruction) Hash(dvn packet.Address) packet.Hash {
	return multisig.Instruction{
		VID: in.Vid, Target: common.BytesToAddress(dvn[:]), Expiration: in.Expiration, CallData: in.CallData,
	}.Hash()
}

// Sign adds signatures to those that the instruction has, keeping them in order.
func (in *Instruction) Sign(dvn packet.Address, keys ...*ecdsa.PrivateKey) error {
	hash := in.Hash(dvn)
	signatures := slices.Collect(slices.Chunk(in.Signatures, multisig.SignatureSize))
	for _, key := range keys {
		signature, err := multisig.Sign(hash, key)
		if err != nil {
			return err
		}
		// Signing is deterministic, so a key that signs again gives the same bytes.
		if !slices.ContainsFunc(signatures, func(s []byte) bool { return slices.Equal(s, signature) }) {
			signatures = append(signatures, signature)
		}
	}
	joined, err := multisig.Join(hash, signatures)
	if err != nil {
		return Registered(err)
	}
	in.Signatures = joined
	return nil
}

// Validate checks that exactly one field is set.
func (c Call) Validate() error {
	return exactlyOne("call", c.Attest != nil, c.AddSigner != "", c.RemoveSigner != "", c.SetQuorum != 0,
		c.AddAdmin != "", c.RemoveAdmin != "", c.SetPrice != nil, c.WithdrawTo != "")
}

// Validate checks that exactly one field is set.
func (s Step) Validate() error {
	return exactlyOne("step", s.Commit != nil, s.Deliver != nil, s.Compose != nil, s.Pay != nil)
}

func exactlyOne(what string, set ...bool) error {
	n := 0
	for _, isSet := range set {
		if isSet {
			n++
		}
	}
	if n != 1 {
		return ErrInvalidRequest.Wrapf("a %s does exactly one thing, this one does %d", what, n)
	}
	return nil
}
