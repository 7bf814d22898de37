package chain

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/gogoproto/proto"
)

// MaxTxBytes is the largest transaction that fits, in base64, a default node's
// RPC request of 1,000,000 bytes.
const MaxTxBytes = 740_000

// Tx is a transaction to be signed.
type Tx struct {
	Msgs []sdk.Msg
	// Gas is the gas limit. With 0 the signer simulates the transaction, against
	// state that holds nothing of the transactions still in flight.
	Gas  uint64
	Memo string
}

// Result is a committed transaction.
type Result struct {
	Hash      cmtbytes.HexBytes
	Height    int64
	GasWanted int64
	GasUsed   int64
	Events    []abci.Event
	data      []byte
}

// Response decodes the answer to the transaction's message number i into response.
func (r *Result) Response(i int, response proto.Message) error {
	var data sdk.TxMsgData
	if err := data.Unmarshal(r.data); err != nil {
		return err
	}
	if i < 0 || i >= len(data.MsgResponses) {
		return fmt.Errorf("transaction %s has %d responses, none at index %d", r.Hash, len(data.MsgResponses), i)
	}
	return decodeResponse(data, i, response)
}

// Responses decodes the answers to all of a transaction's messages, which must be of one type.
func Responses[T any, P interface {
	*T
	proto.Message
}](r *Result) ([]T, error) {
	var data sdk.TxMsgData
	if err := data.Unmarshal(r.data); err != nil {
		return nil, err
	}
	responses := make([]T, len(data.MsgResponses))
	for i := range responses {
		if err := decodeResponse(data, i, P(&responses[i])); err != nil {
			return nil, err
		}
	}
	return responses, nil
}

func decodeResponse(data sdk.TxMsgData, i int, response proto.Message) error {
	if got, want := data.MsgResponses[i].TypeUrl, sdk.MsgTypeURL(response); got != want {
		return fmt.Errorf("response %d is a %s, not a %s", i, got, want)
	}
	return proto.Unmarshal(data.MsgResponses[i].Value, response)
}

// Attribute returns the first value of an attribute among the events of one type.
func (r *Result) Attribute(eventType, key string) (string, bool) {
	for _, event := range r.Events {
		if event.Type != eventType {
			continue
		}
		for _, attribute := range event.Attributes {
			if attribute.Key == key {
				return attribute.Value, true
			}
		}
	}
	return "", false
}

// outcome is a committed transaction's result, with its refusal if it failed.
type outcome struct {
	result *Result
	err    error
}

func newOutcome(hash []byte, height int64, res *abci.ExecTxResult) *outcome {
	o := &outcome{result: &Result{Hash: hash, Height: height, GasWanted: res.GasWanted, GasUsed: res.GasUsed, Events: res.Events, data: res.Data}}
	if res.IsErr() {
		o.err = &TxError{Codespace: res.Codespace, Code: res.Code, Log: res.Log, Height: height}
	}
	return o
}

var errNoIndex = errors.New("the node does not index transactions")

// WaitTx waits until the node's index holds a transaction. If it failed, both
// the result and a *TxError are returned. Prefer Pending.Wait for a Signer's
// own transactions: that needs no index and notices a dropped one.
func (c *Client) WaitTx(ctx context.Context, hash []byte) (*Result, error) {
	// The index is written just after its block is announced, so each block is followed by a few quick looks.
	for wait := 2 * time.Millisecond; ; {
		_, changed := c.Blocks()
		o, err := c.indexed(ctx, hash)
		if o != nil {
			return o.result, o.err
		}
		if errors.Is(err, errNoIndex) {
			return nil, err
		}
		select {
		case <-changed:
			wait = 2 * time.Millisecond
		case <-time.After(wait):
			wait = min(4*wait, 2*time.Second)
		case <-c.closed:
			return nil, ErrClosed
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

// LookupTx returns a committed transaction as WaitTx does, or nil and no error if the index lacks it.
func (c *Client) LookupTx(ctx context.Context, hash []byte) (*Result, error) {
	o, err := c.indexed(ctx, hash)
	if o == nil {
		return nil, err
	}
	return o.result, o.err
}

func (c *Client) indexed(ctx context.Context, hash []byte) (*outcome, error) {
	res, err := c.rpc.Tx(ctx, hash, false)
	switch {
	case err == nil:
		return newOutcome(hash, res.Height, &res.TxResult), nil
	case strings.Contains(err.Error(), "indexing is disabled"):
		return nil, errNoIndex
	case strings.Contains(err.Error(), ") not found"):
		return nil, nil
	default:
		return nil, c.rpcError(err)
	}
}

// search reads the blocks from last down to first, and returns the outcomes of
// the wanted transactions, by hash. With an error it returns those found so far.
func (c *Client) search(ctx context.Context, wanted map[string]bool, first, last int64) (map[string]*outcome, error) {
	found := map[string]*outcome{}
	for height := last; height >= first && len(found) < len(wanted); height-- {
		block, err := c.rpc.Block(ctx, &height)
		if err != nil {
			return found, c.rpcError(err)
		}
		if block.Block == nil {
			return found, fmt.Errorf("the node has no block %d", height)
		}
		var results []*abci.ExecTxResult
		for i, tx := range block.Block.Txs {
			hash := tx.Hash()
			if !wanted[string(hash)] {
				continue
			}
			if results == nil {
				res, err := c.rpc.BlockResults(ctx, &height)
				if err != nil {
					return found, c.rpcError(err)
				}
				results = res.TxsResults
			}
			if i >= len(results) || results[i] == nil {
				return found, fmt.Errorf("the node has no result for transaction %d of block %d", i, height)
			}
			found[string(hash)] = newOutcome(hash, height, results[i])
		}
	}
	return found, nil
}
