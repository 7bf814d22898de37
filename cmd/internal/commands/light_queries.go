package commands

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/cosmos/cosmos-sdk/codec"
	"github.com/cosmos/gogoproto/proto"
	"github.com/spf13/cobra"

	"github.com/missive-zone/missive/client/light"
	orderingtypes "github.com/missive-zone/missive/x/ordering/types"
)

// provenAnswer is what a `light` query prints.
type provenAnswer struct {
	ChainID string          `json:"chain_id"`
	Height  int64           `json:"height"`
	Present bool            `json:"present"`
	Value   json.RawMessage `json:"value"`
}

func answerOf[T any, P interface {
	*T
	proto.Message
}](proven light.Proven[T], err error) (provenAnswer, error) {
	answer := provenAnswer{Height: proven.Height, Present: proven.Value != nil}
	if err == nil && answer.Present {
		answer.Value, err = codec.ProtoMarshalJSON(P(proven.Value), nil)
	}
	return answer, err
}

func (s *lightSession) queryCmds() []*cobra.Command {
	logEntry := func(kind orderingtypes.Kind) lightQuery {
		return func(ctx context.Context, c *light.Client, args []string) (provenAnswer, error) {
			sequence, err := parsePositive("sequence", args[0], 64)
			if err != nil {
				return provenAnswer{}, err
			}
			return answerOf(c.LogEntry(ctx, kind, sequence))
		}
	}
	return []*cobra.Command{
		s.queryCmd("balance CHAIN-ID ADDRESS DENOM", "Prove an account's balance of one token",
			func(ctx context.Context, c *light.Client, args []string) (provenAnswer, error) {
				return answerOf(c.Balance(ctx, args[0], args[1]))
			}),
		s.queryCmd("queue CHAIN-ID out|in OTHER-CHAIN SEQUENCE", "Prove a packet in an out queue or a receipt in an in queue, or its absence",
			func(ctx context.Context, c *light.Client, args []string) (provenAnswer, error) {
				switch sequence, err := parsePositive("sequence", args[2], 64); {
				case err != nil:
					return provenAnswer{}, err
				case args[0] == "out":
					return answerOf(c.OutEntry(ctx, args[1], sequence))
				case args[0] == "in":
					return answerOf(c.InEntry(ctx, args[1], sequence))
				default:
					return provenAnswer{}, fmt.Errorf("the queue is out or in, not %.100q", args[0])
				}
			}),
		s.queryCmd("node CHAIN-ID NODE-ID", "Prove a broadcast node's entry in the registry, or its absence",
			func(ctx context.Context, c *light.Client, args []string) (provenAnswer, error) {
				id, err := parsePositive("node id", args[0], 32)
				if err != nil {
					return provenAnswer{}, err
				}
				return answerOf(c.Node(ctx, uint32(id)))
			}),
		s.queryCmd("identity CHAIN-ID SEQUENCE", "Prove an entry of the identity log, or its absence", logEntry(orderingtypes.KindIdentity)),
		s.queryCmd("commit CHAIN-ID SEQUENCE", "Prove an entry of the commit log, or its absence", logEntry(orderingtypes.KindCommit)),
	}
}

// lightQuery answers from the arguments that follow the chain id.
type lightQuery func(ctx context.Context, c *light.Client, args []string) (provenAnswer, error)

func (s *lightSession) queryCmd(use, short string, query lightQuery) *cobra.Command {
	return &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.ExactArgs(len(strings.Fields(use)) - 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			book, err := s.load(true)
			if err != nil {
				return err
			}
			var answer provenAnswer
			err = s.use(cmd, book, args[0], func(ctx context.Context, c *light.Client) (err error) {
				answer, err = query(ctx, c, args[1:])
				return err
			})
			if err != nil {
				return err
			}
			answer.ChainID = args[0]
			text := bytes.NewBufferString("absent")
			if answer.Present {
				text.Reset()
				if err := json.Indent(text, answer.Value, "", "  "); err != nil {
					return err
				}
			}
			return s.output.Print(cmd, answer, fmt.Sprintf("%s\nproven by header %d of %s", text, answer.Height, answer.ChainID))
		},
	}
}

// parsePositive reads an argument that must be a whole number from 1 that fits in bits.
func parsePositive(what, text string, bits int) (uint64, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(text), 10, bits)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("the %s must be a whole number from 1 to %d, not %.100q", what, uint64(1)<<bits-1, text)
	}
	return n, nil
}
