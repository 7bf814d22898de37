package keeper

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/oip/types"
)

// Gas for work that touches no store, at about ten gas a microsecond.
const (
	gasPerByte      = 10
	gasPerSignature = 2_000
	gasPerPairing   = 100_000
	gasPerBLSKey    = 5_000
)

// signed is a message whose form and signature have been checked.
type signed struct {
	*oip.Message
	// node sent it. signers holds that node alone, or the whole signerSet.
	node    oip.Node
	signers []oip.Node
	digest  []byte
	// realm is whose registries it was checked against.
	realm realm
	// filedAs is the id that the chain knows it by: its own, or else types.StandInID.
	filedAs string
	// byHand is set if the message names several chains, and its sender takes it to each.
	byHand bool
	// deadline is the end of its TTL. Only the chain that it is submitted to sets it.
	deadline time.Time
}

func (m *signed) id() string     { return m.filedAs }
func (m *signed) critical() bool { return m.Header.Routing.Priority == oip.PriorityCritical }

// submit runs a message through the pipeline. The caller discards its state on an error.
func (k Keeper) submit(ctx sdk.Context, text string) (*types.MsgSubmitResponse, error) {
	m, err := k.authenticate(ctx, text)
	if err != nil {
		return nil, err
	}
	if err := k.checkFresh(ctx, m); err != nil {
		return nil, err
	}
	if repeat, err := k.file(ctx, m); err != nil || repeat != nil {
		return repeat, err
	}
	if err := k.checkEvidence(ctx, m); err != nil {
		return nil, err
	}
	if err := k.noteByHand(ctx, m); err != nil {
		return nil, err
	}
	if err := k.checkTargets(ctx, m); err != nil {
		return nil, err
	}
	m.AppendSlip(k.slipEntry(ctx, "validation", oip.Object{"deadline": oip.NewTimestamp(m.deadline)}, nil))
	run := k.dispatch
	if m.byHand {
		run = k.runByHand
	}
	ack, err := run(ctx, m)
	if err != nil {
		return nil, err
	}
	answer, err := k.remember(ctx, m, ack)
	return &types.MsgSubmitResponse{Ack: answer}, err
}

// file settles the id of a new message, or returns the answer to one that the chain has had.
func (k Keeper) file(ctx sdk.Context, m *signed) (*types.MsgSubmitResponse, error) {
	if m.realm.charter != nil && types.IsStandInID(m.id()) {
		return nil, oip.ErrInvalidHeaderFormat.Errorf("header.messageId", "%s has the form of a stand-in id; sign again with another", m.id())
	}
	standIn := types.StandInID(m.digest)
	var earlier *types.Receipt
	for _, id := range []string{standIn, m.id()} {
		var err error
		if earlier, err = find(ctx, k.receipts, id); err != nil {
			return nil, err
		}
		if earlier != nil && bytes.Equal(earlier.Digest, m.digest) {
			return &types.MsgSubmitResponse{Ack: earlier.Ack, Duplicate: true}, nil
		}
	}
	// A round outlives its receipt.
	round, err := find(ctx, k.rounds, m.id())
	if err != nil || earlier == nil && round == nil {
		return nil, err
	}
	var owner string
	if earlier != nil {
		owner = earlier.Charter
	} else if chartered, err := k.charters.Has(ctx, round.AssetID); err != nil {
		return nil, err
	} else if chartered {
		owner = round.AssetID
	}
	taken, err := k.rounds.Has(ctx, standIn)
	if err == nil && (taken || owner == "" || owner == m.realm.denom) {
		err = oip.ErrDeduplicationDetected.Errorf("header.messageId", "%s is the id of another message", m.id())
	}
	m.filedAs = standIn
	return nil, err
}

func (k Keeper) dispatch(ctx sdk.Context, m *signed) (*oip.Ack, error) {
	switch payload := m.Payload.(type) {
	case *oip.StateSync:
		return k.handleSync(ctx, m, payload)
	case *oip.RegulatoryAction:
		return k.handleAction(ctx, m, payload)
	case *oip.LockManagement:
		return k.handleLock(ctx, m, payload)
	case *oip.Query:
		return k.handleQuery(ctx, m, payload)
	case *oip.Ack:
		return nil, k.handleAck(ctx, m, payload)
	case *oip.Heartbeat:
		return k.handleHeartbeat(ctx, m, payload)
	case *oip.Governance:
		return k.handleGovernance(ctx, m, payload)
	default:
		return nil, fmt.Errorf("no handler for %T", payload)
	}
}

// authenticate checks a message's version, form and signature.
func (k Keeper) authenticate(ctx sdk.Context, text string) (*signed, error) {
	ctx.GasMeter().ConsumeGas(gasPerByte*uint64(len(text)), "OIP parsing")
	message, err := oip.Parse([]byte(text))
	if err != nil {
		return nil, err
	}
	if err := message.CheckProfile(); err != nil {
		return nil, err
	}
	h := message.Header
	realm, err := k.realmOf(ctx, message.AssetID())
	if err != nil {
		return nil, err
	}
	node, err := realm.node(ctx, h.SourceNodeID)
	if err != nil {
		return nil, err
	}
	if node == nil {
		return nil, oip.ErrInvalidSourceAuthentication.Errorf("header.sourceNodeId", "node %q is not registered on %s", h.SourceNodeID, k.name(ctx))
	}
	if err := checkMaySign(node, h); err != nil {
		return nil, err
	}
	content, err := message.SigningBytes()
	if err != nil {
		return nil, err
	}
	m := &signed{Message: message, node: *node, signers: []oip.Node{*node}, digest: oip.DigestOf(content), realm: realm, filedAs: h.MessageID}
	if h.SignatureType == oip.SignatureThreshold {
		m.signers, err = k.verifyThreshold(ctx, realm, h, content)
		return m, err
	}
	ctx.GasMeter().ConsumeGas(gasPerSignature, "OIP signature")
	if !node.Verify(content, h.Signature) {
		return nil, oip.ErrInvalidSignature.Errorf("header.signature", "is not the signature of node %q", node.NodeID)
	}
	return m, nil
}

// checkMaySign applies the limits in a node's registry entry.
func checkMaySign(node *oip.Node, h oip.Header) error {
	switch {
	case len(node.SourceChains) > 0 && !slices.Contains(node.SourceChains, h.SourceChainID):
		return oip.ErrInvalidSourceAuthentication.Errorf("header.sourceChainId", "node %q is not registered for %s", node.NodeID, h.SourceChainID)
	case len(node.MessageTypes) > 0 && !slices.Contains(node.MessageTypes, h.MessageType):
		return oip.ErrNotAuthorized.Errorf("header.messageType", "node %q may not send %s", node.NodeID, h.MessageType)
	}
	return nil
}

func (k Keeper) verifyThreshold(ctx sdk.Context, realm realm, h oip.Header, content []byte) ([]oip.Node, error) {
	params, err := k.params.Get(ctx)
	if err != nil {
		return nil, err
	}
	if *h.Threshold < params.MinThreshold {
		return nil, oip.ErrInvalidThresholdSignature.Errorf("header.threshold", "is %d, below the chain's minimum of %d", *h.Threshold, params.MinThreshold)
	}
	signers := make([]oip.Node, len(h.SignerSet))
	for i, id := range h.SignerSet {
		signer, err := realm.node(ctx, id)
		if err != nil {
			return nil, err
		}
		if signer == nil {
			return nil, oip.ErrInvalidThresholdSignature.Errorf(fmt.Sprintf("header.signerSet[%d]", i), "node %q is not registered", id)
		}
		if err := checkMaySign(signer, h); err != nil {
			return nil, err
		}
		signers[i] = *signer
	}
	ctx.GasMeter().ConsumeGas(gasPerPairing+gasPerBLSKey*uint64(len(signers)), "OIP threshold signature")
	return signers, oip.VerifyThreshold(signers, content, h.Signature)
}

// checkFresh applies max(sender's TTL, asset's minimum) against block time.
func (k Keeper) checkFresh(ctx sdk.Context, m *signed) error {
	var floor time.Duration
	if id := m.AssetID(); id != "" {
		asset, err := k.findAsset(ctx, id)
		if err != nil {
			return err
		}
		target := m.Regulates()
		if asset != nil {
			floor = asset.MinTTL(target || asset.regulation.Primary != oip.Available, ctx.BlockTime())
		} else if sync, ok := m.Payload.(*oip.StateSync); ok {
			floor = sync.Asset.MinTTL(false, ctx.BlockTime())
		}
	}
	m.deadline = m.Header.Deadline(floor)
	return m.Header.CheckFresh(floor, ctx.BlockTime())
}

// checkEvidence verifies the driver attestation and the proof.
func (k Keeper) checkEvidence(ctx sdk.Context, m *signed) error {
	sync, isSync := m.Payload.(*oip.StateSync)
	if isSync && sync.DriverAttestation != nil {
		if err := k.verifyAttestation(ctx, sync); err != nil {
			return err
		}
	}
	if m.Proof == nil {
		return nil
	}
	if merkle := m.Proof.MerkleProof; merkle != nil {
		if err := merkle.Verify(); err != nil {
			return err
		}
		if isSync {
			hash, err := sync.Asset.StateHash()
			if err != nil {
				return err
			}
			if !strings.EqualFold(merkle.Leaf, hash) {
				return oip.ErrInvalidProof.Errorf("proof.merkleProof.leaf", "must be the asset's state hash, %s", hash)
			}
		}
	}
	if m.Proof.ZKProof == "" {
		return nil
	}
	verify := k.verifiers[m.Proof.ProofType]
	if verify == nil {
		return oip.ErrUnsupportedProof.Errorf("proof.zkProof", "this chain has no verifier for %s proofs", m.Proof.ProofType)
	}
	if err := verify(ctx, m.Message); err != nil {
		return oip.ErrInvalidProof.Errorf("proof.zkProof", "%v", err)
	}
	return nil
}

// remember stores the message's receipt and returns its ACK as JSON.
func (k Keeper) remember(ctx sdk.Context, m *signed, ack *oip.Ack) (answer string, err error) {
	receipt := types.Receipt{MessageID: m.id(), Digest: m.digest, CorrelationID: m.Header.Routing.CorrelationID, Charter: m.realm.denom}
	if receipt.RoutingSlip, err = canonical(m.Header.Routing.RoutingSlip); err != nil {
		return "", err
	}
	if ack != nil {
		correlate(ack, receipt.CorrelationID)
		if answer, err = canonical(ack); err != nil {
			return "", err
		}
		// A query's result can be large, and asking again costs nothing.
		kept := *ack
		if m.Header.MessageType == oip.TypeQuery {
			kept.ResultData = nil
		}
		if receipt.Ack, err = announce(ctx, &kept); err != nil {
			return "", err
		}
	}
	if err := k.receipts.Set(ctx, m.id(), receipt); err != nil {
		return "", err
	}
	// An asset's minimum TTL can grow later, so the id is kept for the largest one.
	forgetAt := m.Header.Deadline(oip.ExpiryWindow).Add(time.Second)
	return answer, k.setTimer(ctx, types.TimerReceipt, m.id(), forgetAt)
}

// amendReceipt records a later outcome of a message that has been answered once.
func (k Keeper) amendReceipt(ctx sdk.Context, ack *oip.Ack) error {
	receipt, err := find(ctx, k.receipts, ack.AcknowledgedMessageID)
	if err != nil {
		return err
	}
	if receipt == nil {
		_, err := announce(ctx, ack)
		return err
	}
	correlate(ack, receipt.CorrelationID)
	if receipt.Ack, err = announce(ctx, ack); err != nil {
		return err
	}
	return k.receipts.Set(ctx, receipt.MessageID, *receipt)
}

func (k Keeper) slipEntry(ctx sdk.Context, stage string, decision oip.Object, mutations *oip.Mutations) oip.SlipEntry {
	return oip.SlipEntry{
		Stage: stage, NodeID: k.name(ctx), Timestamp: oip.NewTimestamp(ctx.BlockTime()), Decision: decision, Mutations: mutations,
	}
}
