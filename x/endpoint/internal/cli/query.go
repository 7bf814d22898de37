package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	"github.com/cosmos/cosmos-sdk/types/query"
	"github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"
	"google.golang.org/grpc"

	"github.com/missive-zone/missive/pkg/endpoint/packet"
	"github.com/missive-zone/missive/x/endpoint/types"
)

// QueryCmd returns `query endpoint`.
func QueryCmd() *cobra.Command {
	return newGroup(types.ModuleName, "Read inboxes, packets, libraries and fees",
		queryCommand("info", "Show this chain's endpoint id, its libraries and the chains that it knows", func(in *input) any { return in.info() }),
		queryCommand("app CHAIN [APP]", "Show an app's libraries, peer and delegate, or the default libraries", func(in *input) any {
			return ask(in, in.query().App, &types.QueryAppRequest{Eid: in.eid(in.arg(0)), App: in.account(in.arg(1))})
		}),
		queryCommand("config CHAIN SIDE LIBRARY [APP]", "Show an app's DVNs and executor, or the default ones", func(in *input) any {
			return ask(in, in.query().Config, &types.QueryConfigRequest{
				Eid: in.eid(in.arg(0)), Side: in.side(in.arg(1)), Library: in.arg(2), App: in.account(in.arg(3)),
			})
		}),
		queryCommand("quote CHAIN SENDER SIZE", "Show the fee for a message of SIZE bytes, and who gets it", func(in *input) any {
			size := in.number32("SIZE", in.arg(2))
			return ask(in, in.query().Quote, &types.QueryQuoteRequest{
				DstEid: in.eid(in.arg(0)), Sender: in.account(in.arg(1)), MessageSize: size, Options: in.options(int(size)),
			})
		}, optionFlags),
		queryCommand("outbound CHAIN", "List the paths to a chain, each with its last nonce", func(in *input) any {
			return ask(in, in.query().Outbound, &types.QueryOutboundRequest{DstEid: in.eid(in.arg(0)), AfterRevision: in.after()})
		}, afterFlag("revision")),
		queryCommand("sent GUID", "Show a packet that this chain sent, with the hex that clear and deliver take", querySent),
		queryCommand("channel CHAIN SENDER RECEIVER", "Show the nonces and open slots of a path from a chain", func(in *input) any {
			return ask(in, in.query().Channel, &types.QueryChannelRequest{
				SrcEid: in.eid(in.arg(0)), Sender: in.account(in.arg(1)), Receiver: in.account(in.arg(2)), AfterNonce: in.after(),
			})
		}, afterFlag("nonce")),
		queryCommand("packet CHAIN SENDER RECEIVER NONCE", "Show the state of a packet from a chain, and the DVNs that it waits for", func(in *input) any {
			return ask(in, in.query().Packet, &types.QueryPacketRequest{
				SrcEid: in.eid(in.arg(0)), Sender: in.account(in.arg(1)), Receiver: in.account(in.arg(2)),
				Nonce: in.number64("NONCE", in.arg(3)), PayloadHash: in.flag("payload-hash"),
			})
		}, stringFlag("payload-hash", "count only the attestations to this payload")),
		queryCommand("composes", "List the composed messages that wait for delivery", func(in *input) any {
			return ask(in, in.query().Composes, &types.QueryComposesRequest{AfterSequence: in.after()})
		}, afterFlag("sequence")),
		queryCommand("inbox APP", "Read what has arrived for an account", queryInbox, afterFlag("id")),
		queryCommand("worker WORKER", "Show a worker's prices, earnings and committee", func(in *input) any {
			return ask(in, in.query().Worker, &types.QueryWorkerRequest{
				Worker: in.account(in.arg(0)), Pagination: &query.PageRequest{Offset: in.number64("--offset", in.flag("offset"))},
			})
		}, stringFlag("offset", "how many prices to pass over; 200 are shown at a time")),
		queryCommand("workers [CHAIN]", "List the DVNs and executors that have a price, for all chains or one", queryWorkers),
	)
}

func queryWorkers(in *input) any {
	all, req := &types.QueryWorkersResponse{}, &types.QueryWorkersRequest{}
	if in.arg(0) != "" {
		req.DstEid = in.eid(in.arg(0))
	}
	for {
		page := ask(in, in.query().Workers, req)
		all.Prices = append(all.Prices, page.Prices...)
		if req.Pagination = (&query.PageRequest{Key: page.Pagination.GetNextKey()}); len(req.Pagination.Key) == 0 {
			return all
		}
	}
}

func afterFlag(what string) flagSetter {
	return stringFlag("after", fmt.Sprintf("start after this %s; up to %d are shown at a time", what, types.PageSize))
}

func (in *input) after() uint64 { return in.number64("--after", in.flag("after")) }

// ask runs a query unless its arguments were bad. It never returns nil.
func ask[Req, Res any](in *input, method func(context.Context, *Req, ...grpc.CallOption) (*Res, error), req *Req) *Res {
	if in.err == nil {
		res, err := method(in.cmd.Context(), req)
		if in.check(err); err == nil {
			return res
		}
	}
	return new(Res)
}

// queryCommand returns a command that prints what run returns.
func queryCommand(use, short string, run func(*input) any, setters ...flagSetter) *cobra.Command {
	cmd := newCommand(use, short)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		clientCtx, err := client.GetClientQueryContext(cmd)
		if err != nil {
			return err
		}
		in := &input{cmd: cmd, client: clientCtx, args: args}
		result := run(in)
		if in.err != nil {
			return in.err
		}
		if message, ok := result.(proto.Message); ok {
			return clientCtx.PrintProto(message)
		}
		encoded, err := json.Marshal(result)
		if err != nil {
			return err
		}
		return clientCtx.PrintRaw(encoded)
	}
	flags.AddQueryFlagsToCmd(cmd)
	return addFlags(cmd, setters)
}

// content shows a message as text if it is text, and otherwise as hex.
type content struct {
	Text *string `json:"text,omitempty"`
	Hex  string  `json:"hex,omitempty"`
}

func newContent(message []byte) content {
	text := string(message)
	for _, r := range text {
		// Output is JSON or YAML, which escapes line breaks but passes C1 controls to the terminal.
		if r == utf8.RuneError || (r < ' ' && r != '\n' && r != '\r' && r != '\t') || (r >= 0x7f && r < 0xa0) || r == 0xfffe || r == 0xffff {
			return content{Hex: packet.FormatHex(message)}
		}
	}
	return content{Text: &text}
}

func queryInbox(in *input) any {
	type message struct {
		ID     uint64 `json:"id,string"`
		SrcEID uint32 `json:"src_eid"`
		Sender string `json:"sender"`
		Nonce  uint64 `json:"nonce,string"`
		GUID   string `json:"guid"`
		Value  string `json:"value,omitempty"`
		Height uint64 `json:"height,string"`
		content
	}
	res := ask(in, in.query().Inbox, &types.QueryInboxRequest{App: in.account(in.arg(0)), AfterId: in.after()})
	messages := []message{}
	for _, m := range res.Messages {
		messages = append(messages, message{m.Id, m.SrcEid, m.Sender, m.Nonce, m.Guid, m.Value.String(), m.Height, newContent(m.Message)})
	}
	if n := len(messages); n > 0 && messages[n-1].ID < res.LastId {
		in.note("There is more: add --after %d.", messages[n-1].ID)
	}
	return map[string]any{"messages": messages, "last_id": fmt.Sprint(res.LastId)}
}

func querySent(in *input) any {
	res := ask(in, in.query().Sent, &types.QuerySentRequest{Guids: in.args})
	if len(res.Packets) == 0 {
		in.failf("this chain has sent no packet with GUID %s, or it was closed and has expired", in.arg(0))
		return nil
	}
	sent := res.Packets[0]
	p, err := types.DecodePacket(sent.Packet)
	in.check(err)
	return struct {
		Path        types.Path `json:"path"`
		Nonce       uint64     `json:"nonce,string"`
		PayloadHash string     `json:"payload_hash"`
		Packet      string     `json:"packet"`
		Options     string     `json:"options"`
		Library     string     `json:"library"`
		Height      uint64     `json:"height,string"`
		Executor    string     `json:"executor"`
		DVNs        []string   `json:"dvns,omitempty"`
		content
	}{
		types.NewPath(p.Header.Path), p.Header.Nonce, p.PayloadHash().String(), packet.FormatHex(sent.Packet), packet.FormatHex(sent.Options),
		sent.Library, sent.Height, sent.Executor, sent.Dvns, newContent(p.Message),
	}
}
