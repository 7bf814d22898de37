package types

import (
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
)

// VoteSignature returns a vote's voteSignature: the voter's secp256k1 account
// key, then its signature of [oip.Vote.SigningBytes].
func VoteSignature(key cryptotypes.PubKey, signature []byte) string {
	return oip.EncodeHex(key.Bytes()) + oip.EncodeHex(signature)[len("0x"):]
}

// VerifyVote returns the account in voterOCID if it signed the vote.
func VerifyVote(vote oip.Vote, chainID, proposalID string) (sdk.AccAddress, error) {
	voter, err := ParseAccount("payload.vote.voterOCID", vote.VoterOCID)
	if err != nil {
		return nil, err
	}
	signed, err := vote.SigningBytes(chainID, proposalID)
	if err != nil {
		return nil, err
	}
	if proof := oip.DecodeHex(vote.VoteSignature); len(proof) > secp256k1.PubKeySize {
		key := secp256k1.PubKey{Key: proof[:secp256k1.PubKeySize]}
		if voter.Equals(sdk.AccAddress(key.Address())) && key.VerifySignature(signed, proof[secp256k1.PubKeySize:]) {
			return voter, nil
		}
	}
	return nil, oip.ErrInvalidVote.Errorf("payload.vote.voteSignature", "is not the signature of %s for this vote on %s", voter, chainID)
}
