package keeper

import (
	"cosmossdk.io/collections"
	sdk "github.com/cosmos/cosmos-sdk/types"

	"github.com/missive-zone/missive/pkg/oip"
	"github.com/missive-zone/missive/x/internal/events"
	"github.com/missive-zone/missive/x/oip/types"
)

func processed(messageID string, data oip.Object) *oip.Ack {
	return &oip.Ack{AcknowledgedMessageID: messageID, AckType: oip.AckProcessed, ResultData: data}
}

// failed holds a code and no wording, since it may become part of the state.
func failed(messageID string, code oip.Code) *oip.Ack {
	return &oip.Ack{
		AcknowledgedMessageID: messageID, AckType: oip.AckFailed,
		ResultCode: string(code), ErrorDetails: oip.Object{"code": code},
	}
}

// correlate gives a message's correlationId back. A chain's ACK has no header to hold it.
func correlate(ack *oip.Ack, correlationID string) {
	if correlationID != "" {
		addResult(ack, "correlationId", correlationID)
	}
}

func addResult(ack *oip.Ack, name string, value any) {
	if ack.ResultData == nil {
		ack.ResultData = oip.Object{}
	}
	ack.ResultData[name] = value
}

// phaseAck is a chain's answer to a phase: its acceptance if code is empty.
func phaseAck(messageID, chainID string, phase oip.Phase, code oip.Code) *oip.Ack {
	ack := &oip.Ack{
		AcknowledgedMessageID: messageID, AckType: phase.OK(),
		PhaseContext: &oip.PhaseContext{Phase: phase, OriginalMessageID: messageID, ChainID: oip.CAIP2(chainID)},
	}
	if code != "" {
		ack.AckType, ack.ResultCode = oip.AckPhaseReject, string(code)
	}
	return ack
}

// announce emits an ACK and returns it as JSON.
func announce(ctx sdk.Context, ack *oip.Ack) (string, error) {
	text, err := canonical(ack)
	if err != nil {
		return "", err
	}
	return text, events.EmitTyped(ctx, &types.EventAck{MessageID: ack.AcknowledgedMessageID, AckType: ack.AckType, Ack: text})
}

// handleAck keeps a node's ACK of a regulatory action for audit. It never moves
// a round: only a chain's proven answer does.
func (k Keeper) handleAck(ctx sdk.Context, m *signed, ack *oip.Ack) error {
	round, err := find(ctx, k.rounds, ack.AcknowledgedMessageID)
	if err != nil || round == nil || round.Action == "" {
		return err
	}
	text, err := canonical(m.Message)
	if err != nil {
		return err
	}
	return k.auditAcks.Set(ctx, collections.Join(round.MessageID, m.node.NodeID),
		types.AuditAck{MessageID: round.MessageID, NodeID: m.node.NodeID, Message: text})
}

// handleHeartbeat keeps a node's latest heartbeat, and answers with the chain's capabilities.
func (k Keeper) handleHeartbeat(ctx sdk.Context, m *signed, heartbeat *oip.Heartbeat) (*oip.Ack, error) {
	ack := processed(m.id(), oip.Object{"capabilities": oip.FullCapabilities()})
	sentAt := m.Header.Timestamp.Time()
	last, err := find(ctx, k.heartbeats, m.node.NodeID)
	if err != nil || last != nil && last.SentAt.After(sentAt) {
		return ack, err
	}
	text, err := canonical(heartbeat)
	if err != nil {
		return nil, err
	}
	return ack, k.heartbeats.Set(ctx, m.node.NodeID, types.Heartbeat{NodeID: m.node.NodeID, SentAt: sentAt, Json: text})
}
