package tracing

import (
	"cmp"
	"context"
	"fmt"
	"strconv"

	abci "github.com/cometbft/cometbft/abci/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/packets"
	"github.com/missive-zone/missive/client/transfer"
	"github.com/missive-zone/missive/internal/health"
	"github.com/missive-zone/missive/pkg/endpoint/packet"
	endpointtypes "github.com/missive-zone/missive/x/endpoint/types"
	tokentypes "github.com/missive-zone/missive/x/token/types"
)

// message is a packet of x/endpoint, such as a transfer of x/token, and what its source has told of it.
type message struct {
	source string
	guid   packet.Hash
	height int64
	eid    uint32 // of the destination
	// header is nil once the source has dropped the packet, which it does some time after its end.
	header *packet.Header
	token  *tokentypes.EventTransferSent
	// destination is empty until the source has been read.
	destination string
}

// findMessage returns nil unless the chain has sent the packet.
func findMessage(ctx context.Context, name string, node *chain.Client, guid packet.Hash) (*message, error) {
	if tx := packets.Sending(ctx, node, guid); tx != nil {
		for _, m := range messagesOf(&transfer.Committed{Result: tx, Chain: name}) {
			if m.guid == guid {
				return m, nil
			}
		}
	}
	m := &message{source: name, guid: guid}
	if err := m.readSent(ctx, node); m.header == nil {
		return nil, err
	}
	return m, nil
}

func messagesOf(tx *transfer.Committed) (sent []*message) {
	transfers := map[string]*tokentypes.EventTransferSent{}
	for _, t := range typedEvents[*tokentypes.EventTransferSent](tx.Events) {
		transfers[t.Id] = t
	}
	for i, event := range tx.Events {
		if event.Type != endpointtypes.EventSent {
			continue
		}
		one := chain.Result{Events: tx.Events[i : i+1]}
		id, _ := one.Attribute(event.Type, endpointtypes.AttributeGUID)
		to, _ := one.Attribute(event.Type, endpointtypes.AttributeEID)
		guid, guidErr := packet.ParseHash(id)
		if eid, err := strconv.ParseUint(to, 10, 32); err == nil && guidErr == nil {
			sent = append(sent, &message{source: tx.Chain, guid: guid, height: tx.Height, eid: uint32(eid), token: transfers[id]})
		}
	}
	return sent
}

// typedEvents returns the well-formed events of one type.
func typedEvents[T proto.Message](events []abci.Event) (found []T) {
	var none T
	for _, event := range events {
		if event.Type != proto.MessageName(none) {
			continue
		}
		parsed, _ := sdk.ParseTypedEvent(event) // It is nil after an error.
		if typed, ok := parsed.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}

func (m *message) readSent(ctx context.Context, source *chain.Client) error {
	res, err := endpointtypes.NewQueryClient(source).Sent(ctx, &endpointtypes.QuerySentRequest{Guids: []string{m.guid.String()}})
	if err != nil || len(res.Packets) == 0 {
		return err
	}
	p, err := packet.Decode(res.Packets[0].Packet)
	if err == nil {
		m.header, m.eid, m.height = &p.Header, p.Header.DstEID, int64(res.Packets[0].Height)
	}
	return err
}

func (m *message) readSource(ctx context.Context, source *chain.Client) error {
	info, err := endpointtypes.NewQueryClient(source).Info(ctx, &endpointtypes.QueryInfoRequest{})
	if err == nil && m.header == nil {
		err = m.readSent(ctx, source)
	}
	if err != nil {
		return err
	}
	m.destination = fmt.Sprint("endpoint ", m.eid)
	for _, remote := range info.Remotes {
		if remote.Eid == m.eid {
			m.destination = remote.ChainId
		}
	}
	return nil
}

func (m *message) follow(ctx context.Context, tracer transfer.Tracer, onProgress func(*Journey)) *Journey {
	if m.destination == "" {
		if err := tracer.Ask(ctx, m.source, m.readSource); err != nil {
			return m.unknown(chain.Reason(err))
		}
	}
	onProgress(m.unknown(m.destination + " has not answered yet"))
	now, end := packets.Progress{State: endpointtypes.StateReceived}, packets.End{}
	err := tracer.Ask(ctx, m.destination, func(ctx context.Context, destination *chain.Client) (err error) {
		if m.header != nil {
			now, err = packets.Look(ctx, destination, *m.header)
		}
		if err == nil && now.State == endpointtypes.StateReceived {
			if end, _ = packets.Ending(ctx, destination, m.guid.String()); end.Status == packets.Unknown {
				err = destination.Ping(ctx)
			}
		}
		return err
	})
	switch {
	case err != nil:
		return m.unknown(chain.Reason(err))
	case end.Status == packets.Unknown:
		return m.unknown(end.Reason)
	case end.Status == "":
		return m.waiting(now)
	}
	return m.ended(end)
}

// begin returns the journey as far as the source knows it.
func (m *message) begin(status string, tone health.Tone, summary string) *Journey {
	j := &Journey{Kind: kindMessage, ID: m.guid.String(), Status: status, Tone: tone, Summary: summary, Facts: []Fact{}}
	if t := m.token; t != nil {
		j.fact("Amount", t.Amount.String())
		j.fact("From", t.Sender+" on "+m.source)
		j.fact("To", t.Recipient+" on "+t.DestinationChain)
		j.fact("Memo", t.Memo)
	} else if m.header != nil {
		j.fact("From", endpointtypes.FormatAddress(m.header.Sender)+" on "+m.source)
		j.fact("To", endpointtypes.FormatAddress(m.header.Receiver)+" on "+cmp.Or(m.destination, fmt.Sprint("endpoint ", m.eid)))
	}
	j.step(health.Good, "Sent on "+m.source, "", m.height)
	return j
}

func (m *message) unknown(why string) *Journey {
	j := m.begin(string(transfer.StatusUnknown), health.Warn, why)
	j.step(health.Warn, "Unknown on "+cmp.Or(m.destination, "its destination"), why, 0)
	return j
}

func (m *message) waiting(now packets.Progress) *Journey {
	j := m.begin(string(transfer.StatusWaiting), health.Warn, "on "+m.destination+" "+now.WaitsFor)
	if now.Stuck {
		j.Tone = health.Bad
	}
	if now.State == endpointtypes.StateVerified {
		j.step(health.Good, "Verified on "+m.destination, "", 0)
	} else {
		j.step(health.Muted, "Not yet verified on "+m.destination, "", 0)
	}
	j.step(health.Muted, "Not yet delivered on "+m.destination, "", 0)
	return j
}

func (m *message) ended(end packets.End) *Journey {
	j := m.begin(string(end.Status), health.Good, "on "+m.destination)
	// A claim may yet be paid.
	switch j.Final = end.Status != packets.Claimable; end.Status {
	case packets.Delivered:
		j.step(health.Good, "Verified on "+m.destination, "", 0)
		j.step(health.Good, "Delivered on "+m.destination, "", end.Height)
	case packets.Claimable:
		j.Tone, j.Summary = health.Warn, "the recipient could not be paid; once the cause is gone, anyone can run `missived tx token claim` on "+m.destination
		j.step(health.Good, "Verified on "+m.destination, "", 0)
		j.step(health.Warn, "Held on "+m.destination, end.Reason, end.Height)
	default:
		j.Tone, j.Summary = health.Bad, "its receiver closed it without a delivery"
		j.step(health.Bad, "Closed on "+m.destination, string(end.Status), end.Height)
	}
	return j
}
