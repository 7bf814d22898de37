// Package packets follows an x/endpoint packet, such as a transfer of x/token, to its end. It believes the nodes that it is given.
package packets

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

const (
	pollInterval = 200 * time.Millisecond
	// indexPolls is how many polls a node's index may lag behind its state.
	indexPolls = 50
)

// Status is how a packet ended.
type Status string

// The ends of a packet. Only a token transfer can be claimable.
const (
	Delivered Status = "delivered"
	Claimable Status = "claimable"
	Cleared   Status = "cleared"
	Skipped   Status = "skipped"
	Burnt     Status = "burnt"
	// Unknown is a closed packet of which the node has no record.
	Unknown Status = "unknown"
)

// End is what closed a packet.
type End struct {
	Status Status `json:"status"`
	Reason string `json:"reason,omitempty"`
	Height int64  `json:"closed_height,omitempty"`
}

// Progress is where an open packet stands.
type Progress struct {
	State    types.PacketState
	WaitsFor string
	// Stuck says that it will not move until somebody acts.
	Stuck bool
}

// SentBy returns the header of the first packet that a transaction sent.
func SentBy(ctx context.Context, source *chain.Client, tx *chain.Result) (packet.Header, error) {
	for _, event := range tx.Events {
		if event.Type == types.EventSent {
			return Find(ctx, source, attribute(event, types.AttributeGUID))
		}
	}
	return packet.Header{}, errors.New("it sent no packet")
}

// Find returns the header of a packet that a chain has sent.
func Find(ctx context.Context, source *chain.Client, guid string) (packet.Header, error) {
	res, err := types.NewQueryClient(source).Sent(ctx, &types.QuerySentRequest{Guids: []string{guid}})
	if err != nil {
		return packet.Header{}, err
	}
	if len(res.Packets) == 0 {
		return packet.Header{}, fmt.Errorf("%s has sent no packet %s, or it was closed and has expired", source.ChainID(), guid)
	}
	p, err := packet.Decode(res.Packets[0].Packet)
	return p.Header, err
}

// Wait returns once the packet's nonce is closed, and until then reports each look at it. It outlasts a node that is away.
func Wait(ctx context.Context, destination *chain.Client, header packet.Header, report func(Progress)) (End, error) {
	for unindexed := 0; ; {
		switch now, err := Look(ctx, destination, header); {
		case errors.Is(err, chain.ErrUnreachable):
			report(Progress{WaitsFor: "for the destination's node"})
		case err != nil:
			return End{}, err
		case now.State != types.StateReceived:
			report(now)
		default:
			end, indexed := Ending(ctx, destination, header.GUID().String())
			if unindexed++; indexed || unindexed == indexPolls {
				return end, nil
			}
		}
		select {
		case <-ctx.Done():
			return End{}, ctx.Err()
		case <-time.After(pollInterval):
		}
	}
}

// Look returns where a packet stands. Once its state is StateReceived, Ending says how it ended.
func Look(ctx context.Context, destination *chain.Client, header packet.Header) (Progress, error) {
	path := types.NewPath(header.Path)
	status, err := types.NewQueryClient(destination).Packet(ctx,
		&types.QueryPacketRequest{SrcEid: path.SrcEid, Sender: path.Sender, Receiver: path.Receiver, Nonce: header.Nonce})
	switch {
	case err != nil:
		return Progress{}, err
	case status.State == types.StateReceived:
		return Progress{State: status.State}, nil
	}
	return progress(ctx, destination, status), nil
}

// Ending returns what closed a packet. Unless the node's index has that, it says what state alone shows.
func Ending(ctx context.Context, destination *chain.Client, guid string) (_ End, indexed bool) {
	if end, found := findEnd(ctx, destination, guid); found {
		return end, true
	}
	return unrecordedEnd(ctx, destination, guid), false
}

// Sending returns the transaction that sent a packet, or nil if the node's index lacks it.
func Sending(ctx context.Context, source *chain.Client, guid packet.Hash) *chain.Result {
	tx, _, _ := search(ctx, source, types.EventSent, types.AttributeGUID, guid.String())
	return tx
}

func progress(ctx context.Context, destination *chain.Client, status *types.QueryPacketResponse) Progress {
	p := Progress{State: status.State, WaitsFor: "for the executor"}
	switch {
	case status.PathRefused:
		p.WaitsFor, p.Stuck = "for the receiver to name the sender as its peer", true
	case status.State == types.StateVerified && !status.Executable:
		p.WaitsFor = fmt.Sprintf("for nonce %d, which comes before it", status.InboundNonce+1)
	case status.State == types.StateVerified:
		if _, alert, found := search(ctx, destination, types.EventAlert, types.AttributeGUID, status.Guid); found {
			p.WaitsFor, p.Stuck = fmt.Sprintf("for another try, as its delivery failed: %q", attribute(alert, types.AttributeReason)), true
		}
	case len(status.Verifications) == 0:
		p.WaitsFor, p.Stuck = "for the receiver to have a receive library", true
	default:
		switch v := status.Verifications[0]; {
		case v.Problem != "" || v.Kind == types.KindBlocked:
			p.WaitsFor, p.Stuck = strings.TrimSuffix("for the receiver to mend its library "+v.Library+": "+v.Problem, ": "), true
		case v.Kind == types.KindULN && !v.Quorum:
			p.WaitsFor = "for DVNs among " + strings.Join(slices.Concat(v.WaitingRequired, v.WaitingOptional), ", ")
		}
	}
	return p
}

func findEnd(ctx context.Context, destination *chain.Client, guid string) (End, bool) {
	if tx, _, found := search(ctx, destination, types.EventDelivered, types.AttributeGUID, guid); found {
		for _, event := range tx.Events {
			// A typed event's values are JSON.
			if event.Type == proto.MessageName(&tokentypes.EventTransferClaimable{}) && attribute(event, "id") == strconv.Quote(guid) {
				if _, _, paid := search(ctx, destination, proto.MessageName(&tokentypes.EventTransferDelivered{}), "id", strconv.Quote(guid)); paid {
					break
				}
				return End{Status: Claimable, Reason: printable(attribute(event, "reason")), Height: tx.Height}, true
			}
		}
		return End{Status: Delivered, Height: tx.Height}, true
	}
	for kind, status := range map[string]Status{types.EventCleared: Cleared, types.EventSkipped: Skipped, types.EventBurnt: Burnt} {
		if tx, _, found := search(ctx, destination, kind, types.AttributeGUID, guid); found {
			return End{Status: status, Height: tx.Height}, true
		}
	}
	return End{}, false
}

// unrecordedEnd says what state alone shows.
func unrecordedEnd(ctx context.Context, destination *chain.Client, guid string) End {
	if _, err := tokentypes.NewQueryClient(destination).Claim(ctx, &tokentypes.QueryClaimRequest{Id: guid}); err == nil {
		return End{Status: Claimable}
	}
	return End{Status: Unknown, Reason: "its nonce is closed, and the node's index does not say how"}
}

// search returns the latest transaction with an event of a kind and an attribute. A node with no index has none.
func search(ctx context.Context, c *chain.Client, kind, key, value string) (*chain.Result, abci.Event, bool) {
	page, perPage := 1, 1
	res, err := c.RPC().TxSearch(ctx, fmt.Sprintf("%s.%s='%s'", kind, key, value), false, &page, &perPage, "desc")
	if err != nil || len(res.Txs) == 0 {
		return nil, abci.Event{}, false
	}
	tx := res.Txs[0]
	for _, event := range tx.TxResult.Events {
		if event.Type == kind && attribute(event, key) == value {
			return &chain.Result{Hash: tx.Hash, Height: tx.Height, Events: tx.TxResult.Events}, event, true
		}
	}
	return nil, abci.Event{}, false
}

func attribute(event abci.Event, key string) string {
	for _, a := range event.Attributes {
		if a.Key == key {
			return a.Value
		}
	}
	return ""
}

// printable returns the text of a JSON string, without what could steer a terminal.
func printable(quoted string) string {
	var text string
	if json.Unmarshal([]byte(quoted), &text) != nil {
		text = quoted
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}
