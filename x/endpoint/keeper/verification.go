package keeper

import (
	"context"
	"errors"
	"strings"

	"cosmossdk.io/collections"
	clienttypes "github.com/cosmos/ibc-go/v8/modules/core/02-client/types"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// proofGas pays for the hashing in one Merkle proof, which touches no store.
const proofGas = 10_000

// claim is the statement, made to a receive library, that a packet was sent with a payload.
type claim struct {
	library     types.Library
	header      packet.Header
	payloadHash packet.Hash
}

func (k *Keeper) parseClaim(ctx context.Context, library string, header []byte, payloadHash string) (c claim, err error) {
	if c.header, err = types.DecodeHeader(header); err != nil {
		return c, err
	}
	if err := k.checkLocal(ctx, c.header.Path); err != nil {
		return c, err
	}
	if c.payloadHash, err = types.ParseHash(payloadHash); err != nil {
		return c, err
	}
	if c.library, err = k.library(ctx, library); err != nil {
		return c, err
	}
	if c.library.Kind == types.KindBlocked {
		return c, types.ErrBlocked.Wrap("it verifies nothing")
	}
	return c, c.library.CheckSide(types.SideReceive)
}

// attest records a DVN's word, in place of any that it gave before for the same payload.
func (k *Keeper) attest(ctx context.Context, dvn packet.Address, call types.AttestCall) error {
	if err := k.gate.CheckRunning(ctx); err != nil {
		return err
	}
	c, err := k.parseClaim(ctx, call.Library, call.Header, call.PayloadHash)
	if err != nil {
		return err
	}
	if c.library.Kind != types.KindULN {
		return types.ErrInvalidRequest.Wrapf("library %s uses no DVNs", c.library.Name)
	}
	emitPacket(ctx, types.EventAttested, c.header, types.AttributeWorker, types.FormatAddress(dvn), types.AttributePayloadHash, c.payloadHash.String())
	return errors.Join(
		k.attestations.Set(ctx, attestationKey(c.library.Name, c.header.Hash(), dvn, c.payloadHash), call.Confirmations),
		k.schedule(ctx, attestationReview(now(ctx), c.header, c.library.Name)),
	)
}

// commit verifies a packet if its library is satisfied.
func (k *Keeper) commit(ctx context.Context, commitment types.Commitment) error {
	c, err := k.parseClaim(ctx, commitment.Library, commitment.Header, commitment.PayloadHash)
	if err != nil {
		return err
	}
	switch {
	case c.library.Kind == types.KindProof:
		err = k.checkProof(ctx, c, commitment.Proof)
	case commitment.Proof != nil:
		err = types.ErrInvalidRequest.Wrapf("library %s takes no proof", c.library.Name)
	default:
		err = k.spendAttestations(ctx, c)
	}
	if err != nil {
		return err
	}
	return k.verify(ctx, c.library.Name, c.header, c.payloadHash)
}

func (k *Keeper) checkProof(ctx context.Context, c claim, proof *types.Proof) error {
	if proof == nil || len(proof.MerkleProof) == 0 || len(proof.MerkleProof) > types.MaxProofSize {
		return types.ErrInvalidProof.Wrapf("library %s needs one, of at most %d bytes", c.library.Name, types.MaxProofSize)
	}
	chainID, err := k.RemoteChain(ctx, c.header.SrcEID)
	if err != nil {
		return err
	}
	latest, err := k.proofs.ClientHeight(ctx, chainID)
	if err != nil {
		return err
	}
	consumeGas(ctx, proofGas, "endpoint proof")
	return k.proofs.VerifyMembership(ctx, chainID, clienttypes.NewHeight(latest.RevisionNumber, proof.Height), types.StoreKey,
		types.CommitmentKey(c.header.GUID()), types.CommitmentValue(c.payloadHash, proof.SentHeight), proof.MerkleProof)
}

// spendAttestations requires the app's quorum, and deletes what its DVNs said about this payload.
func (k *Keeper) spendAttestations(ctx context.Context, c claim) error {
	config, err := k.usableConfig(ctx, c.library, types.SideReceive, c.header.Receiver, c.header.SrcEID)
	if err != nil {
		return err
	}
	tally, keys, err := k.tally(ctx, c, *config.Uln)
	switch {
	case err != nil:
		return err
	case len(tally.WaitingRequired) > 0:
		return types.ErrVerifying.Wrapf("waiting for %.200s", strings.Join(tally.WaitingRequired, ", "))
	case !tally.Quorum:
		return types.ErrVerifying.Wrapf("waiting for %d more of the optional DVNs", tally.OptionalNeeded)
	}
	for _, key := range keys {
		if err := k.attestations.Remove(ctx, key); err != nil {
			return err
		}
	}
	return nil
}

// tally counts the attestations for a claim under a resolved configuration. It
// also returns their keys, those with too few confirmations included.
func (k *Keeper) tally(ctx context.Context, c claim, config types.UlnConfig) (types.Verification, [][]byte, error) {
	v := types.Verification{
		Library: c.library.Name, Kind: types.KindULN, PayloadHash: c.payloadHash.String(),
		Confirmations: config.Confirmations, OptionalNeeded: config.OptionalThreshold,
	}
	var keys [][]byte
	headerHash, counted := c.header.Hash(), map[string]bool{}
	for i, dvn := range config.DVNs() {
		address, err := types.ParseAddress(dvn)
		if err != nil {
			return v, nil, err
		}
		key := attestationKey(c.library.Name, headerHash, address, c.payloadHash)
		confirmations, err := k.attestations.Get(ctx, key)
		if err != nil && !errors.Is(err, collections.ErrNotFound) {
			return v, nil, err
		}
		if err == nil {
			keys = append(keys, key)
		}
		counts, required := err == nil && confirmations >= config.Confirmations, i < len(config.RequiredDvns)
		switch {
		case !counts && required:
			v.WaitingRequired = append(v.WaitingRequired, dvn)
		case !counts:
			v.WaitingOptional = append(v.WaitingOptional, dvn)
		case !required && v.OptionalNeeded > 0:
			v.OptionalNeeded--
		}
		if counts && !counted[dvn] {
			v.Attested, counted[dvn] = append(v.Attested, dvn), true
		}
	}
	v.Quorum = len(v.WaitingRequired) == 0 && v.OptionalNeeded == 0
	return v, keys, nil
}
