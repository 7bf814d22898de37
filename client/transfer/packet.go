package transfer

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"time"

	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/bech32"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"

	"github.com/missive-zone/missive/client/chain"
	credittypes "github.com/missive-zone/missive/x/credit/types"
	oiptypes "github.com/missive-zone/missive/x/oip/types"
	queuetypes "github.com/missive-zone/missive/x/queue/types"
)

// Packet describes a packet. Sender, Recipient, Amount and Memo are for credit transfers.
type Packet struct {
	Source      string `json:"source"`
	Destination string `json:"destination"`
	Type        string `json:"type"`
	Sender      string `json:"sender,omitempty"`
	Recipient   string `json:"recipient,omitempty"`
	Amount      string `json:"amount,omitempty"`
	Memo        string `json:"memo,omitempty"`
	// Purpose says what one of the network's own packets is for.
	Purpose string `json:"purpose,omitempty"`
	// Round is the message id of the OIP round that sent it.
	Round          string    `json:"round,omitempty"`
	Deadline       time.Time `json:"deadline,omitzero"`
	DeadlineHeight uint64    `json:"deadline_height,omitempty"`
}

// describe also returns the packets that a hub's result packet answers.
func describe(packet *queuetypes.Packet) (p *Packet, answers []Ref) {
	p = &Packet{Source: packet.Source, Destination: packet.Destination, Type: packet.Type, DeadlineHeight: packet.TimeoutHeight}
	if at := int64(packet.TimeoutTimestamp); at > 0 {
		p.Deadline = time.Unix(0, at).UTC()
	}
	switch packet.Type {
	case credittypes.PacketType:
		if transfer, err := credittypes.DecodeTransfer(packet.Data); err == nil {
			p.Sender, p.Recipient, p.Amount = address(transfer.Sender), address(transfer.Recipient), transfer.Coin().String()
			p.Memo = transfer.Memo
		}
	case queuetypes.TypeResult:
		p.Purpose = fmt.Sprintf("%s tells %s the results of packets that it forwarded", p.Source, p.Destination)
		if data := new(queuetypes.ResultData); data.Unmarshal(packet.Data) == nil {
			for _, receipt := range data.Receipts {
				answers = append(answers, Ref{From: p.Destination, To: p.Source, Sequence: receipt.Sequence})
			}
		}
	case queuetypes.TypeDisconnect:
		p.Purpose = fmt.Sprintf("%s tells %s that it closes their connection", p.Source, p.Destination)
	case queuetypes.TypeShutdown:
		p.Purpose = fmt.Sprintf("%s tells %s that it has shut their connection down", p.Source, p.Destination)
	case oiptypes.ModuleName:
		if request := new(oiptypes.Request); request.Unmarshal(packet.Data) == nil {
			p.Purpose, p.Round = fmt.Sprintf("%s asks %s for phase %.20q of an OIP round", p.Source, p.Destination, request.Phase), request.MessageID
		}
	}
	return p, answers
}

func address(raw sdk.AccAddress) string {
	text, _ := bech32.ConvertAndEncode(chain.AddressPrefix, raw) // any bytes encode
	return text
}

// remembered returns a settled transfer from the node's record of transfers, which one of version 1 lacks.
func remembered(ctx context.Context, source *chain.Client, ref Ref) (*queuetypes.Packet, *queuetypes.Result) {
	res, err := credittypes.NewQueryClient(source).Transfer(ctx, &credittypes.QueryTransferRequest{ChainId: ref.To, Sequence: ref.Sequence})
	if err != nil || res.Amount == nil {
		return nil, nil
	}
	// An address that cannot be read leaves the packet's data undescribed.
	_, sender, _ := bech32.DecodeAndConvert(res.Sender)
	_, recipient, _ := bech32.DecodeAndConvert(res.Recipient)
	data, _ := (&credittypes.Transfer{Sender: sender, Recipient: recipient, Denom: res.Amount.Denom, Amount: res.Amount.Amount, Memo: res.Memo}).Marshal()
	return &queuetypes.Packet{Source: res.Source, Destination: res.Destination, Type: credittypes.PacketType, Data: data}, res.Result
}

// carried returns a packet from the transaction that delivered it, or nil. A relayer may put
// anything in a message that repeats an earlier one, so copies that differ count as none.
func carried(raw []byte, ref Ref) (found *queuetypes.Packet) {
	var (
		tx   txtypes.TxRaw
		body txtypes.TxBody
	)
	if tx.Unmarshal(raw) != nil || body.Unmarshal(tx.BodyBytes) != nil {
		return nil
	}
	for _, wrapped := range body.Messages {
		var msg queuetypes.MsgReceive
		if wrapped.TypeUrl != sdk.MsgTypeURL(&msg) {
			if mayNest(wrapped.TypeUrl) {
				return nil
			}
			continue
		}
		if msg.Unmarshal(wrapped.Value) != nil || msg.ChainID != ref.From {
			continue
		}
		for i := range msg.Packets {
			if p := &msg.Packets[i]; p.Sequence == ref.Sequence {
				if found != nil && !bytes.Equal(queuetypes.PacketDigest(nil, found), queuetypes.PacketDigest(nil, p)) {
					return nil
				}
				found = p
			}
		}
	}
	return found
}

// mayNest reports a message that a relayer has no use for, within which the real delivery could hide.
func mayNest(typeURL string) bool {
	return !strings.HasPrefix(typeURL, "/missive.queue.") && !strings.HasPrefix(typeURL, "/ibc.core.client.")
}
